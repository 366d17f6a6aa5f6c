"""The base station on the wire: who has joined, what each slot awaits, pacing and the ending.

It imports the ongoing run and what that holds. It has no sockets, clock or disk.
"""
