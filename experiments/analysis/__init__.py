"""The figures of a fixed policy: solved, simulated, at other loads and cross-checked."""
