"""What a sleeper's heart, lungs and limbs do, four times a second.

Each quantity is its stage's typical value, shifted for the person and blurred by slow noise, so
the stages overlap in every one of them and only their combination tells a stage.
"""

import dataclasses

import numpy as np

from stagejax.stages import EPOCH_S, Hypnogram

RATE_HZ = 4

# Typical values in W, N1, N2, N3 and REM.
_EXTRA_BPM = (9.0, 3.0, 0.0, -2.0, 5.0)
_SLOW_SWING_BPM = (3.0, 2.1, 1.8, 0.85, 3.3)
_BREATH_SWING_BPM = (1.3, 1.8, 2.1, 2.6, 1.1)
_BREATH_IRREGULARITY = (0.2, 0.1, 0.075, 0.02, 0.2)
_EXTRA_BREATH_HZ = (0.03, 0.0, 0.0, -0.01, 0.04)
_VESSEL_SWING = (0.2, 0.14, 0.11, 0.055, 0.2)
_REFLECTED_WAVE = (0.25, 0.38, 0.42, 0.55, 0.3)
_MOVEMENTS_PER_MINUTE = (3.0, 0.25, 0.06, 0.02, 0.04)
_TWITCHES_PER_MINUTE = (0.3, 0.2, 0.05, 0.02, 0.8)
_TREMOR_G = (0.003, 0.0026, 0.0023, 0.0009, 0.0009)


@dataclasses.dataclass(frozen=True, eq=False)
class Body:
    """Each attribute is float64[sample] at `RATE_HZ`.

    Attributes:
        breath: Chest movement, of amplitude about 1.
        pulse_size: About 1.
        reflected_wave: The pulse's second wave, as a share of its first.
        movement_g: The strength of the arm's movement.
        tremor_g: The strength of its finest movement, which follows muscle tone.
    """

    heart_bpm: np.ndarray
    breath: np.ndarray
    pulse_size: np.ndarray
    reflected_wave: np.ndarray
    movement_g: np.ndarray
    tremor_g: np.ndarray


def simulate_body(rng: np.random.Generator, hypnogram: Hypnogram) -> Body:
    stages = np.repeat(hypnogram.stages, int(EPOCH_S * RATE_HZ))

    def noise(scale_s: float) -> np.ndarray:
        return smooth_noise(rng, len(stages), scale_s)

    def typical(values: tuple[float, ...]) -> np.ndarray:
        return _blur(np.array(values)[stages], 8.0)

    def varied(values: tuple[float, ...], between_people: float, in_time: float) -> np.ndarray:
        return typical(values) * np.exp(rng.normal(0, between_people) + in_time * noise(40))

    airflow, arousal = np.ones(len(stages)), np.zeros(len(stages))
    for event in hypnogram.events or ():
        start, stop = (int(RATE_HZ * s) for s in (event.onset_s, event.onset_s + event.duration_s))
        airflow[start:stop] = 0.5 if event.kind == "hypopnea" else 0.1
        arousal[stop : stop + 8 * RATE_HZ] = rng.uniform(0.5, 1)
    movement_g = _bursts(rng, varied(_MOVEMENTS_PER_MINUTE, 0.3, 0.6), seconds=3.0, size_g=0.08)
    movement_g += _bursts(rng, varied(_TWITCHES_PER_MINUTE, 0.3, 0.5), seconds=0.5, size_g=0.02)
    arousal = _blur(arousal + np.minimum(movement_g / 0.15, 1), 2.5)

    irregularity = varied(_BREATH_IRREGULARITY, 0.15, 0.25)
    breath_hz = rng.uniform(0.21, 0.29) + typical(_EXTRA_BREATH_HZ) + 0.01 * noise(200)
    breath_hz *= np.exp(irregularity * noise(2.5))
    breath = np.sin(2 * np.pi * np.cumsum(breath_hz) / RATE_HZ)
    breath *= _blur(airflow, 1.5) * np.exp(1.5 * irregularity * noise(3))

    heart_bpm = rng.uniform(52, 74) + rng.uniform(0.6, 1.3) * typical(_EXTRA_BPM) + 2 * noise(300)
    heart_bpm += varied(_SLOW_SWING_BPM, 0.25, 0.3) * (0.7 * noise(1.5) + 0.7 * noise(8))
    heart_bpm += varied(_BREATH_SWING_BPM, 0.3, 0.25) * breath + 10 * arousal
    vessels = varied(_VESSEL_SWING, 0.25, 0.3) * noise(3) + 0.15 * noise(200) - 0.4 * arousal
    return Body(
        heart_bpm=np.clip(heart_bpm, 38, 150),
        breath=breath,
        pulse_size=np.exp(vessels + 0.06 * breath),
        reflected_wave=varied(_REFLECTED_WAVE, 0.15, 0.13),
        movement_g=movement_g,
        tremor_g=varied(_TREMOR_G, 0.15, 0.35),
    )


def smooth_noise(rng: np.random.Generator, samples: int, scale_s: float) -> np.ndarray:
    """Noise of about unit variance at `RATE_HZ` that forgets its past in about `scale_s`."""
    positions = rng.random() + np.arange(samples) / (2 * scale_s * RATE_HZ)
    index = positions.astype(int)
    knots, part = rng.standard_normal(index[-1] + 2), positions - index
    return 1.16 * (knots[index] + np.diff(knots)[index] * part**2 * (3 - 2 * part))


def _blur(values: np.ndarray, scale_s: float) -> np.ndarray:
    reach = int(2 * scale_s * RATE_HZ)
    kernel = np.hanning(2 * reach + 1)
    return np.convolve(np.pad(values, reach, mode="edge"), kernel / kernel.sum(), mode="valid")


def _bursts(
    rng: np.random.Generator, per_minute: np.ndarray, seconds: float, size_g: float
) -> np.ndarray:
    strength = np.zeros(len(per_minute))
    for start in np.flatnonzero(rng.random(len(per_minute)) < per_minute / (60 * RATE_HZ)):
        burst = strength[start : start + 1 + int(rng.lognormal(np.log(seconds * RATE_HZ), 0.5))]
        burst += rng.lognormal(np.log(size_g), 0.7) * np.hanning(len(burst) + 2)[1:-1]
    return strength
