"""Files in and out: images, and sets of them."""
