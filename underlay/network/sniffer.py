"""The control channel, a line for each grant."""

import msgspec

from underlay.network.subscriber import ControlSubscriber
from underlay_core.program.logs import log
from underlay_core.wire.messages import End, Grant, Grants


def sniff(subscriber: ControlSubscriber, as_json: bool, count: int | None, patience: float) -> None:
    """Until the run ends, or `count` grants have gone by."""
    expected, printed, is_heard = None, 0, False
    while printed != count:
        message = subscriber.next(0.1)
        subscriber.mind_silence(patience)
        if message and not is_heard:
            is_heard = True
            log.info("listening to %s", subscriber.address)
        if isinstance(message, End):
            log.info("the run is over: %s after %s slots", message.outcome, f"{message.slot:,}")
            return
        if isinstance(message, Grant | Grants):
            if expected not in (None, message.slot):
                log.warning(
                    "slot %d follows slot %d: grants were missed, or the base station restarted",
                    message.slot,
                    (expected or 0) - 1,
                )
            print(msgspec.json.encode(message).decode() if as_json else _line(message), flush=True)
            expected, printed = message.slot + 1, printed + 1


def _line(grant: Grant | Grants) -> str:
    if isinstance(grant, Grants):
        each = zip(grant.sensed, grant.users, grant.powers, grant.packets, strict=False)
        uses = (
            f"{number} {'on' if on else 'off'}: "
            + (f"user {user} sends {packets} at {power:.4g}" if user else "idle")
            for number, (on, user, power, packets) in enumerate(each, start=1)
        )
        return f"slot {grant.slot:>8}  frame {grant.frame:>6}  {' | '.join(uses)}"
    start = f"slot {grant.slot:>8}  frame {grant.frame:>6}  acked {grant.acked:>3}"
    if grant.user is None:
        return f"{start}  idle"
    burst = f"power {grant.power:>8.4g}  packets {grant.packets} of {grant.queue}"
    return f"{start}  user {grant.user:>3}  {burst}"
