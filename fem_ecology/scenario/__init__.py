"""A model, a landscape, a start and times; TOML in and out."""
