"""Runs a scheduler that is written in another language. docs/programs.md is the guide."""
