"""The local theory of a model: what its equations say without a mesh."""
