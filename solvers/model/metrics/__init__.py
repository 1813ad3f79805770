"""The registry of metrics. Each file but `base` declares one or several that belong together."""
