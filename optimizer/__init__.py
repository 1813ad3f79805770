"""A search space and a score in, the best policy out."""
