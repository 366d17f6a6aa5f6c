"""A user's own Python, named in a scenario as `file.py:Name`: policies and cost functions.

It imports only `program`.
"""
