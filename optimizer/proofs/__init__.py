"""What can be proved about a goal, and which of its targets clash."""
