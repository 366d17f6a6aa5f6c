"""A network from outside: launching its processes, and subscribing to what it publishes.

It imports `results`.
"""
