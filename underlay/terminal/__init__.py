"""What the commands print: progress, summaries, the check of a scenario, and tables.

It imports `experiments`.
"""
