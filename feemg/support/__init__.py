"""Errors, files, tables and numerical helpers that every layer uses."""
