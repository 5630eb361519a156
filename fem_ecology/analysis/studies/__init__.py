"""What `converge`, `sweep` and `fit` are made of: many runs in memory, and what is drawn from them."""
