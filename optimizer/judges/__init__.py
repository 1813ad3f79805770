"""The registry of judges. Each file but `base` is one judge."""
