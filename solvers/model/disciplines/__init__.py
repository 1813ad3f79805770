"""The registry of queue disciplines. Each file but `base` and `device_red` is one of tc's."""
