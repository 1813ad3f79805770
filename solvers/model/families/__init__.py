"""The registry of dropping families. Each file but `base` is one family."""
