"""Atoms: the repeating tiles of color filter arrays.

An atom is a tensor (3, M, N) of transmittances in [0, 1], top-left pixel first. A stacked
sensor has S readings a pixel, and an atom (S, 3, M, N).
"""
