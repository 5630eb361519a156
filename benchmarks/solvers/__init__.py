"""One module for each solver in the race, with its `SCHEMES`, `label`, `efforts` and `solve`."""
