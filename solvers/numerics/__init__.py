"""The arrivals in one period, Laplace transforms and their inversion."""
