"""The Gymnasium environments, and the way from a trained agent back to a policy.

It imports `simulator`. A base station imports `adapter` and the three parts, so those load neither
Numba nor Gymnasium.
"""
