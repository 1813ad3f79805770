"""Users' own functions as entries of the registries: dropping families and metrics."""
