"""A queue and a policy in, metrics out: frozen models, kernels, bounds and the simulator."""
