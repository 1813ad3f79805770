"""Choose a buffer policy with exact queueing solvers."""
