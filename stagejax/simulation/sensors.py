"""What a wrist device makes of a body."""

import numpy as np

from stagejax.recording import Signal
from stagejax.simulation.body import RATE_HZ, Body, smooth_noise

_SHAPE_POINTS = 1024
_DROPOUTS_PER_HOUR = 0.6
_TURN_G = 0.15  # a movement this strong leaves the arm in a new position


def simulate_ppg(rng: np.random.Generator, body: Body, rate_hz: float) -> Signal:
    """Pulses on a baseline that follows breathing, with motion artefact, noise and dropouts."""
    slow = np.arange(len(body.heart_bpm))
    positions = _positions(body, rate_hz)
    beats = np.interp(positions, slow, np.cumsum(body.heart_bpm) / (60 * RATE_HZ))
    phase = (beats * _SHAPE_POINTS).astype(int) % _SHAPE_POINTS
    cycle = np.arange(_SHAPE_POINTS) / _SHAPE_POINTS
    rise = rng.uniform(0.15, 0.2)
    first = (cycle / rise) ** 3 * np.exp(3 * (1 - cycle / rise))
    second = np.exp(-0.5 * ((cycle - rng.uniform(0.48, 0.55)) / 0.12) ** 2)

    baseline = rng.uniform(0.1, 0.25) * body.breath + 0.3 * smooth_noise(rng, len(slow), 15)
    baseline += 12 * body.movement_g * rng.standard_normal(len(slow))
    values = np.interp(positions, slow, baseline)
    values += first[phase] * np.interp(positions, slow, body.pulse_size)
    values += second[phase] * np.interp(positions, slow, body.pulse_size * body.reflected_wave)
    values += rng.uniform(0.015, 0.03) * rng.standard_normal(len(values), np.float32)
    values *= rng.lognormal(np.log(100), 0.5)

    for _ in range(rng.poisson(_DROPOUTS_PER_HOUR * len(values) / rate_hz / 3600)):
        start = rng.integers(len(values))
        values[start : start + int(min(rng.uniform(5, 90) * rate_hz, len(values) / 10))] = np.nan
    return Signal(values, rate_hz, channel="Pleth")


def simulate_acc(rng: np.random.Generator, body: Body, rate_hz: float) -> Signal:
    """Gravity in changing postures, with movement, tremor, breathing and the sensor's noise."""
    slow = np.arange(len(body.heart_bpm))
    positions = _positions(body, rate_hz)
    posture = np.cumsum(np.diff((body.movement_g > _TURN_G).astype(int), prepend=0) > 0)
    gravity = rng.standard_normal((posture[-1] + 1, 3))
    gravity /= np.linalg.norm(gravity, axis=1, keepdims=True)
    breathing_g = rng.lognormal(np.log(0.003), 0.3) * rng.standard_normal(gravity.shape)
    steady = gravity[posture] + breathing_g[posture] * body.breath[:, None]
    steady += body.movement_g[:, None] * rng.standard_normal(steady.shape)

    sensor_g = rng.uniform(0.0006, 0.001)
    shaking_g = np.sqrt(body.movement_g**2 + body.tremor_g**2 + sensor_g**2)
    values = rng.standard_normal((3, len(positions)), np.float32)
    values *= np.interp(positions, slow, shaking_g).astype(np.float32)
    for axis in range(3):
        values[axis] += np.interp(positions, slow, steady[:, axis])
    return Signal(np.clip(values, -8, 8).T, rate_hz, channel="Acc X, Acc Y, Acc Z")


def _positions(body: Body, rate_hz: float) -> np.ndarray:
    """When each of a sensor's samples is taken, counted in the body's samples."""
    return np.arange(round(len(body.heart_bpm) / RATE_HZ * rate_hz)) * (RATE_HZ / rate_hz)
