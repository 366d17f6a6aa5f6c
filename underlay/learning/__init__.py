"""Provides the Gymnasium environments, and runs a trained agent as a policy.

It imports `simulator`. A base station imports `agent`, `action`, `observation` and `reward`,
so those load neither Numba nor Gymnasium.
"""
