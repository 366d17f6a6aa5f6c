"""What every program has around its work: options, signals, the log, the terminal and files.

It imports no other folder.
"""
