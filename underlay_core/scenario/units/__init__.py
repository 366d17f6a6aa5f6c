"""Scenarios in physical units: their keys as written, the cell, and the model's numbers."""
