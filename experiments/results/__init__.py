"""What the commands return, and the folder that keeps it."""
