"""What a search is given, what it may spend and what it returns."""
