"""Provides what every program needs around its work: options, signals, log, words and files.

It imports no other folder.
"""
