"""Readers of measured input: tables, arrays and packet captures.

It imports `model` and `program`.
"""
