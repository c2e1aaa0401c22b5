"""Readers of users' volume meshes."""
