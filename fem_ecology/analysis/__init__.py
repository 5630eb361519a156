"""Local theory, measures of a result, and studies made of many solves."""
