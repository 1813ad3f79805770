"""A real output port, packet by packet: a queue discipline behind a shaper."""
