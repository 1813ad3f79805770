"""The exact solver of the slotted last-in-first-out queue."""
