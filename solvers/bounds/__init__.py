"""Linear programs that prove what no policy of a kind can beat."""
