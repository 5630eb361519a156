"""The measures. Each is a function that takes the options and returns rows of the table."""
