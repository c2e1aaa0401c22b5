"""Sources, and the potentials of fibres and motor units."""
