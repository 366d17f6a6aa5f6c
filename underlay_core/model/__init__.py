"""The rules of the model, and the scenario's tables for them: radio, fading, traffic and cost.

It imports `usercode` and `program`, and knows nothing of files or sockets.
"""
