"""Runs a scheduler that is written in another language. docs/guides/programs.md is the guide."""
