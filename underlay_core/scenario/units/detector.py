"""Works out what the time spent on sensing brings and costs: false alarms, and packets."""

from msgspec.structs import replace

from underlay_core.errors import InputError
from underlay_core.model.fading import from_db
from underlay_core.model.radio import Radio
from underlay_core.model.sensing import false_alarm_of_detector
from underlay_core.scenario.schema import Scenario


def with_sensing_time(scenario: Scenario) -> Scenario:
    """Shorten the time to send by `sensing.time_ms`, and set the detector's `false_alarm`."""
    sensing, radio = scenario.sensing, scenario.radio
    if sensing is None or (sensing.time_ms is None and sensing.primary_snr_db is None):
        return scenario
    if sensing.time_ms is None:
        raise InputError("'sensing.primary_snr_db' needs 'sensing.time_ms', the time to sense for")
    if scenario.physical is None:
        raise InputError("'sensing.time_ms' is in physical units: give 'radio.bandwidth_mhz' too")
    if sensing.time_ms >= radio.slot_ms:
        raise InputError(
            f"'sensing.time_ms' is {sensing.time_ms:g}, which leaves no time to send. "
            f"It must be below 'radio.slot_ms' ({radio.slot_ms:g})."
        )

    if sensing.primary_snr_db is not None:
        if not 0 < sensing.miss < 1:
            raise InputError(
                f"'sensing.miss' is {sensing.miss:g}. With 'primary_snr_db' it sets the detector's "
                "threshold, and must be above 0 and below 1, such as 0.1."
            )
        samples = sensing.time_ms * scenario.physical.radio.bandwidth_mhz * 1000
        chance = false_alarm_of_detector(sensing.miss, from_db(sensing.primary_snr_db), samples)
        sensing = replace(sensing, false_alarm=chance)
    per_nat = radio.packets_per_nat * sensing.sending_share(radio.slot_ms)
    return replace(scenario, sensing=sensing, radio=replace(radio, packets_per_nat=per_nat))


def whole_slot_radio(scenario: Scenario) -> Radio:
    """Return the radio as it would be if sensing took no time. Recorded rates are of that one."""
    radio = scenario.radio
    share = scenario.sensing.sending_share(radio.slot_ms) if scenario.sensing else 1.0
    return replace(radio, packets_per_nat=radio.packets_per_nat / share)
