"""The state of a search, and the stages that work on it."""
