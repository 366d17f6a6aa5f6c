"""What the three programs share: scenarios, messages, sockets, random streams, radio formulas."""

__version__ = "0.1.0"
