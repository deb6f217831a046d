"""Demosaickers: one method a file, and `methods` for the table from name to method."""
