"""Questions that take many simulations: sweeps, comparisons, capacity and the paper's claims.

It imports `simulator`.
"""
