"""Readers of measured input: delimited text, NumPy files and packet captures."""
