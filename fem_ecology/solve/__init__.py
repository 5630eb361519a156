"""Time stepping, steady states and eigenvalues."""
