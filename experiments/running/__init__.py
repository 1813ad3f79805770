"""Run an experiment, save it, and export its policy."""
