"""Errors, checks, array types and the compiler's settings, which every package shares."""
