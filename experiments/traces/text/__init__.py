"""Read a trace that was saved as text."""
