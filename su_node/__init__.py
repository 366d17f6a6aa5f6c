"""A secondary user: it owns a queue, reports on it, and sends when it is granted a slot."""
