"""Scenarios: their schema, and how they are read, changed, checked and stored.

It imports `traces`, `model`, `usercode` and `program`.
"""
