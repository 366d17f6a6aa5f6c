"""The live page and the report. Both are one page, drawn from the same status."""
