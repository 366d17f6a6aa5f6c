"""Reads, changes, checks and stores scenarios, each of which describes one run.

Begin with `schema`, which says what a scenario holds. `loading` then makes one in these steps:

1. `document/` reads the file as plain tables, and applies any changes to them.
2. `validation` checks the tables against the schema, and `units/` converts physical units.
3. `attachments` reads in the traces and the Python files that the scenario names.
4. `validation` makes the checks that involve several keys.

The scenario keeps its document, so that a change takes all these steps again. Beside them:

- `notes` and `unused_keys` warn of what is allowed, but was probably meant otherwise.
- `overrides` reads changes from the command line, and `traces` finds a scenario's traces.
- `storing` writes a scenario for a run folder, and `migration` reads those of earlier releases.

This folder imports `traces`, `model`, `usercode` and `program`.
"""
