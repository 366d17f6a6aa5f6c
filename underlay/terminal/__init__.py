"""What the commands print: progress, the check of a scenario, and the experiments' tables.

It imports `experiments`.
"""
