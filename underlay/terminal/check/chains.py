"""The Markov gains of a scenario, for `underlay check`."""

from typing import Any

from rich.table import Table

from underlay.terminal.style import Columns, level, table
from underlay_core.model.fading import MarkovGain, from_db
from underlay_core.model.links import each
from underlay_core.program.wording import name_users
from underlay_core.scenario.document.keys import LINKS
from underlay_core.scenario.schema import Scenario


def describe_chains(scenario: Scenario) -> list[dict[str, Any]]:
    """List each distinct chain with its users, and the share of slots that each gain has.

    In physical units the gains are path gains, as they were written.
    """
    users: dict[tuple[str, MarkovGain], set[int]] = {}
    for id_, user in enumerate(scenario.users, start=1):
        for key in LINKS:
            for link in each(getattr(user, key)):
                if isinstance(link, MarkovGain):
                    users.setdefault((key, link), set()).add(id_)

    found = []
    for (key, link), ids in users.items():
        noise = 1.0
        if scenario.physical and key == "direct":
            noise = from_db(scenario.physical.radio.noise_dbm)
        gains, shares = link.distribution()
        steady = {"gains": (gains * noise).tolist(), "shares": shares.tolist()}
        found.append({"users": sorted(ids), "key": key, **steady, "mean": link.mean_gain * noise})
    return found


def chains_table(chains: list[dict[str, Any]], in_db: bool) -> Table:
    """Make a table with a row for each chain that `describe_chains` found."""

    def gain(value: float) -> str:
        return f"{level(value, in_db)} dB" if in_db and value else level(value, in_dbm=False)

    columns: Columns = {
        "Markov gain of": [name_users(one["users"]) for one in chains],
        "key": [one["key"] for one in chains],
        "gains": [str(len(one["gains"])) for one in chains],
        "range": [f"{gain(one['gains'][0])} to {gain(one['gains'][-1])}" for one in chains],
        "mean": [gain(one["mean"]) for one in chains],
    }
    return table(columns, words=("Markov gain of", "key", "range"))
