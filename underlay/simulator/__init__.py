"""The network in one process: the base station's own scheduler and the shared rules, compiled."""
