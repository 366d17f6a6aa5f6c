"""Works on documents. A document is a scenario as plain dictionaries and lists, as in its file.

A document may not have been checked yet, so nothing here imports the schema.
"""
