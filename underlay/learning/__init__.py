"""Provides the Gymnasium environments, and runs a trained agent as a policy.

It imports `simulator`. A base station imports `adapter`, the actions, `observation` and `reward`,
so those load neither Numba nor Gymnasium.
"""
