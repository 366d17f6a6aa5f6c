"""The commands of `underlay`. They may import every other folder.

Each imports its machinery when it runs, to keep --help quick.
"""
