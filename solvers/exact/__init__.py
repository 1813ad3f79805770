"""The way into the exact solvers, which chooses the method for each metric."""
