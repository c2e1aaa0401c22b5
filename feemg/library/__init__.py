"""The lead-field library: its file, and look-up of any fibre at any length."""
