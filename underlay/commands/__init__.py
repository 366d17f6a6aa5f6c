"""Defines the commands of `underlay`. They may import every other folder.

Each command imports what it needs when it runs, to keep --help quick. A command's docstring is its
help text.
"""
