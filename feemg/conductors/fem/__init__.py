"""Conductors solved with DOLFINx."""
