"""The network in one process: the base station's own slot and the shared rules, compiled.

It imports `results`. Only `jit` knows of Numba.
"""
