"""Color correction."""
