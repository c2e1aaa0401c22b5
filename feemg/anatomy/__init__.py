"""Shapes, stages, fibre paths, conductivities and electrode layout."""
