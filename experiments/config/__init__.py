"""From a config to a checked experiment."""
