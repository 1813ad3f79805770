"""A network link: its queue, its tuning and its device's configuration."""
