"""Image quality measures. Each clips its images (B, 3, H, W) and gives one figure an image."""
