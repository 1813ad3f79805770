"""Packets as a file records them, before they become one link's traffic."""
