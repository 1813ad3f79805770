"""The fast path: many policies side by side, for Poisson arrivals and a server always on."""
