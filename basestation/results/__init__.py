"""What a run establishes: counters, the record, statistics, verdicts and the summary.

It imports only `underlay_core`.
"""
