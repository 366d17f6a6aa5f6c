"""The live page and the report: one page, drawn from the same status.

It imports `network` and `results`.
"""
