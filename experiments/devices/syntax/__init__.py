"""Readers of each device's configuration."""
