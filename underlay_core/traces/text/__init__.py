"""Reads tables of text and spreadsheets. Begin with `table`, which uses the other modules."""
