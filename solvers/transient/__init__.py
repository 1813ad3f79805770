"""The queue at given times."""
