"""The simulators, which share only the model with the exact solvers."""
