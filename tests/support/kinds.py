"""Users of every kind: full buffers, with a power budget, keeping the newest, and unbounded."""

import underlay

_FADING = {"direct": {"model": "rayleigh", "mean": 1}}

FULL = {"traffic": {"model": "full-buffer"}, **_FADING}
BUDGETED = FULL | {"mean_power_limit": 0.5}
NEWEST = {"traffic": {"model": "bernoulli", "rate": 0.5}, "keep": "newest", **_FADING}
UNBOUNDED = {"traffic": {"model": "poisson", "rate": 0.5}, **_FADING}
BOUNDED = UNBOUNDED | {"deadline": 12, "interference": {"model": "rayleigh", "mean": 0.5}}


def of_users(*users, slots, **keys):
    radio = {"max_power": 5, "packets_per_nat": 10} | keys.pop("radio", {})
    document = {"slots": slots, "warmup": 0, "radio": radio, "policy": {"name": "round-robin"}}
    return underlay.build_scenario(document | {"user": list(users)} | keys)


def mixed(slots, **keys):
    return of_users(BUDGETED, NEWEST, UNBOUNDED, BOUNDED, slots=slots, **keys)
