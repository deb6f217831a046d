"""Design atoms: by the convex and SCA programs, or by gradient refinement."""
