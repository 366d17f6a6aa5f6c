"""The limits that hold, whatever a policy asks for.

Every limit of a channel has the same two methods:

    cap(channel, allowance)   before the slot, lowers what a burst on that channel is allowed
    charge(channel, meters)   after the slot, works out its credit from the meters' totals

The limit on the mean power belongs to a user. It caps that user's links, and is charged from its
counts. A credit follows from the totals alone, so no limit needs a place in a checkpoint.
"""
