"""Metrics in, a score out: goals, targets and scenarios."""
