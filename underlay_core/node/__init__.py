"""What makes a node: a core without sockets, the shell around it, and membership of a run.

It imports `wire` and `program`.
"""
