"""Provides what every program needs around its work: options, signals, log, terminal and files.

It imports no other folder.
"""
