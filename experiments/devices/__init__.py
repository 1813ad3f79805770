"""The registry of devices. Each file but `base` and `translate` is one device."""
