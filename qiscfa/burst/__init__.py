"""Moving scenes: capture in blocks of frames, estimate the motion, and merge the readings."""
