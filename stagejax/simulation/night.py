"""One simulated night of one simulated person."""

import numpy as np

from stagejax.errors import InputError
from stagejax.recording import Recording
from stagejax.simulation.body import simulate_body
from stagejax.simulation.sensors import simulate_acc, simulate_ppg
from stagejax.simulation.sleep import simulate_hypnogram
from stagejax.stages import EPOCH_S

PPG_RATE_HZ = 64
ACC_RATE_HZ = 32
_MAX_HOURS = 48
_RATES_HZ = range(8, 1025)


def simulate_night(
    seed: int, hours: float, *, ppg_rate_hz: int = PPG_RATE_HZ, acc_rate_hz: int = ACC_RATE_HZ
) -> Recording:
    """PPG, acceleration and a hypnogram with respiratory events. Each seed is another person.

    The person and their sleep do not depend on the sampling rates.
    """
    check_settings(seed, hours, ppg_rate_hz, acc_rate_hz)
    sleep_rng, ppg_rng, acc_rng = np.random.default_rng(seed).spawn(3)
    hypnogram = simulate_hypnogram(sleep_rng, round(hours * 3600 / EPOCH_S))
    body = simulate_body(sleep_rng, hypnogram)
    return Recording(
        name=f"simulated-{seed}",
        ppg=simulate_ppg(ppg_rng, body, ppg_rate_hz),
        acc=simulate_acc(acc_rng, body, acc_rate_hz),
        hypnogram=hypnogram,
        format="simulated",
    )


def check_settings(seed: int, hours: float, ppg_rate_hz: int, acc_rate_hz: int) -> None:
    if seed < 0:
        raise InputError("seed", f"is {seed}", "Give 0 or more")
    if not EPOCH_S / 3600 <= hours <= _MAX_HOURS:
        raise InputError("hours", f"is {hours}", f"Give between 30 s and {_MAX_HOURS} hours")
    for name, rate_hz in (("PPG rate", ppg_rate_hz), ("acceleration rate", acc_rate_hz)):
        if rate_hz not in _RATES_HZ:
            raise InputError(
                name, f"is {rate_hz} Hz", f"Give a whole {_RATES_HZ[0]} to {_RATES_HZ[-1]} Hz"
            )
