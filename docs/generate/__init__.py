"""Writes the reference pages of the manual from the code. `make reference` runs it.

| Page | Types, ranges and defaults | Meanings |
|---|---|---|
| keys.md | The scenario's schema | keys.toml, in this folder |
| commands.md | The Typer commands | Their help texts |
| summary.md | The summary's classes | Their docstrings |
| limits.md | The constants | limits.py, in this folder |

Whatever lacks a description raises `Undescribed`.
"""
