"""Features of signals, scoring of decompositions, and the design of grids and filters."""
