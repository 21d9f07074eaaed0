"""Against the authors' description, worked out slowly with pandas and one transform a frame."""

import numpy as np
import pandas as pd
import pytest

from stagejax import Recording, Signal
from stagejax.frontends import compute_features

SAMPLES = 14 * 960
HZ = np.fft.rfftfreq(512, 1 / 32)


def scaled(x, window):
    rolling = pd.Series(x).rolling(window, center=True)
    low, high = (rolling.quantile(q).fillna(np.quantile(x, q)).to_numpy() for q in (0.25, 0.75))
    return ((x - low) / (high - low) * 2 - 1).clip(-20, 20)


def power(x, above_hz, up_to_hz):
    padded, taper = np.pad(x, 160), np.blackman(320)
    frames = np.array([padded[first : first + 320] for first in range(0, len(x), 64)])
    spectra = np.fft.rfft((frames - frames.mean(1, keepdims=True)) * taper, 512)
    density = 2 * np.abs(spectra) ** 2 / (32 * (taper**2).sum())
    return density[:, (above_hz < HZ) & (up_to_hz >= HZ)]


def test_acceleration():
    random = np.random.default_rng(0)
    values = random.normal(0, 0.01, (SAMPLES, 3)) * np.linspace(1, 3, SAMPLES)[:, None] + [0, 0, 1]
    values[5000:] += [0.7, 0.2, -0.5]  # turning over
    values[9000:9040] *= 5
    signal, wanted = Signal(values, 32), 0
    for axis in signal.values.T.astype(float):
        median = pd.Series(axis).rolling(961, center=True).median().bfill().ffill().to_numpy()
        bins = power(scaled(axis - median, 9601), 0, 6)
        assert bins.shape[1] == 96
        wanted += np.log([bins[:, max(k - 1, 0) : k + 2].max(1) for k in range(0, 96, 3)]).T
    found = compute_features(Recording(acc=signal), ["acc_released"]).inputs
    assert found.shape == (14, 15, 32, 1)
    np.testing.assert_allclose(found.reshape(-1, 32), wanted, atol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_ppg_whichever_way_up(sign):
    seconds, random = np.arange(SAMPLES) / 32, np.random.default_rng(0)
    wave = np.exp(np.sin(2 * np.pi * 1.25 * seconds)) * (1 + seconds / 200)
    wave = np.float32(300 + 20 * wave + random.normal(size=SAMPLES))
    found = compute_features(Recording(ppg=Signal(sign * wave, 32)), ["ppg_released"]).inputs
    wanted = np.log(power(scaled(wave.astype(float), 9633), 0.1, 2.1))
    np.testing.assert_allclose(found.reshape(-1, 32), wanted, atol=1e-4)
    assert found.mean((0, 1, 3)).argmax() == 18  # 1.25 Hz, counting sixteenths from 0.125


def test_a_still_axis_gives_the_power_of_their_dither():
    found = compute_features(
        Recording(acc=Signal(np.tile([0, 0, 1], (SAMPLES, 1)), 32)), ["acc_released"]
    )
    # Noise of SD eps has quartiles 1.35 eps apart, so it is scaled to an SD of 2 / 2.35.
    density = (2 / 2.35) ** 2 / 16
    assert found.inputs.mean() / 3 == pytest.approx(np.log(density), abs=0.3)
