"""The base station: it owns the slot clock, schedules every slot, and writes the run folder.

Begin with `slot.py`. The front, `underlay`, imports only `interface.py`.
"""
