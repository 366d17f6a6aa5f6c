"""The slot's decision: the policy's interface, the policies, and the limits that bind them.

It imports only `underlay_core`.
"""
