"""Scenarios: their schema, and how they are read, changed, checked and stored."""
