"""Work on many signals: comparisons and fits."""
