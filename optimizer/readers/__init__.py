"""Points of a search space in, readings of the metrics out."""
