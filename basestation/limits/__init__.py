"""The limits that protect the primary users, whatever a policy asks for.

Every limit has the same two methods:

    cap(channel, allowance)   before the slot, lowers what a burst on that channel is allowed
    charge(channel, meters)   after the slot, works out its credit from the meters' totals

A credit follows from those totals alone, so no limit needs a place in a checkpoint.
"""
