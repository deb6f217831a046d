"""Reconstruction for sparse color sampling (Chakrabarti, Freeman and Zickler 2014, section 3)."""
