"""Gmsh meshes of the built-in shapes, and the readers of users' meshes and surfaces."""
