"""The registry of devices. Each file but `base` is one device."""
