"""Shapes, GIS files, habitats and meshes."""
