"""Units, targets and documents, as people type and read them."""
