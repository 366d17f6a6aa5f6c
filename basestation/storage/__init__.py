"""The run folder: its record, its checkpoints and their migrations.

It imports the ongoing run and what that holds, and nothing of the protocol.
"""
