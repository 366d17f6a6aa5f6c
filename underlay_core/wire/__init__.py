"""Carries things between processes: messages, sockets, keys and real packets.

It imports `model`, whose tables a welcome carries, and `program`.
"""
