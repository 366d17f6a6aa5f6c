"""Runs a user's own policies and cost functions, which a scenario names as `file.py:Name`.

Begin with `Code`, which holds a file as it was read, and `Program`, which runs it. This folder
imports only `program`.
"""
