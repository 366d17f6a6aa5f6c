"""Reads measured input from tables, arrays, packet captures and recorded sweeps.

Begin with `gains`, `arrivals` and `activity`, each of which reads one kind of trace. They open a
file through `containers`, which tells its format, and get each column as a `Series`. This folder
imports `model` and `program`.
"""
