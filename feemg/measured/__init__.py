"""Readers of what EMG recorders write."""
