"""Score cameras on sets of images."""
