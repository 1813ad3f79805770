"""A policy with ranges, as a unit cube."""
