"""Rewrites a user's policy as code that, once compiled, either does what Python does or stops.

Numba takes much that it then computes differently: it orders ties another way, lets integers wrap,
and sums in another order. So nothing of the user's reaches it directly. A construct is translated
only if a rule here knows its meaning for those kinds of value, and a value for which Python and
machine arithmetic part ways stops the compiled code, which leaves that stretch to Python.
"""
