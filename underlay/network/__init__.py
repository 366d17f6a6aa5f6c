"""Works on a network from outside: launches its processes, and subscribes to what it publishes.

It imports `results`.
"""
