"""Reads measured input from tables, arrays, packet captures and recorded sweeps.

Begin with `reading`. It hands a file to the reader of its format, which is one of `tables`,
`sweeps`, `arrays` and `captures`. Then `arrivals` or `levels` says what the numbers mean.

The libraries behind the formats are slow to import, so each is imported where it is called.
"""
