"""The weak form, fields on the mesh, and the two ways to evaluate it."""
