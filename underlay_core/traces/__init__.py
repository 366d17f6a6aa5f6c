"""Reads measured input from tables, arrays, packet captures and recorded sweeps.

Begin with `gains`, `arrivals` and `activity`, each of which reads one kind of trace. They open a
file through `containers`, which tells its format, and get each column as a `Series`. A run folder
keeps those columns, as `excerpts` says. This folder imports `model` and `program`.
"""
