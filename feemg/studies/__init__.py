"""The published experiments, and parameter sweeps."""
