"""Read a packet trace, and fit a traffic model to it."""
