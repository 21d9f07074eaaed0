import numpy as np
import pytest

from stagejax import get_config
from stagejax.store.progress import Progress
from stagejax.training.rate_finder import RateSweep, find_rate
from stagejax.training.schedules import learning_rate
from tests.tiny import tiny_config


def train(**settings):
    return get_config("base", {f"train.{key}": value for key, value in settings.items()}).train


def rates(settings, steps, plateaus=0):
    return [
        learning_rate(settings, s, last_step=12, steps_per_pass=4, plateaus=plateaus) for s in steps
    ]


def test_rates_by_hand():
    assert rates(train(), [5], plateaus=2) == pytest.approx([1e-4])
    assert rates(train(schedule="cosine", warmup_steps=2), [0, 2, 7]) == pytest.approx(
        [5e-4, 1e-3, 5e-4]
    )
    restarts = train(schedule="restarts", min_learning_rate=1e-5)
    assert rates(restarts, [0, 2, 4]) == pytest.approx([1e-3, 5.05e-4, 1e-3])


def test_olsens_patience():
    progress, settings, divided = Progress(), train(), []
    for loss in [3.0, 1.0, *[2.0] * 25]:
        assert not progress.out_of_patience(settings)
        progress.add_step(0.0, 0.0)
        progress.add_validation({"loss": loss}, settings, scheduled=True)
        divided.append(progress.plateaus)
    assert progress.out_of_patience(settings) and progress.best_step == 2
    assert (divided.index(1), divided.index(2)) == (12, 23)


def test_the_suggested_range_is_where_the_loss_falls():
    exponents = np.linspace(-7, 0, 141)
    losses = np.interp(exponents, [-7, -5, -3, -2, 0], [2, 2, 1, 1, 5])
    low, high = np.log10(RateSweep(10**exponents, losses).suggested)
    assert (low, high) == pytest.approx((-4.8, -3.2), abs=0.1)


def test_the_finder_stops_when_the_loss_runs_away(shards):
    found = find_rate(tiny_config(), shards, steps=40, lowest=1e-4, highest=1e4, devices=1)
    assert 10 < len(found.rates) < 40 and np.isfinite(found.losses).all()


def test_steps_add_up_for_the_history():
    progress = Progress()
    for loss, accuracy in ((3.0, 0.25), (1.0, 0.5)):
        progress.add_step(loss, accuracy)
    assert (progress.sums, progress.best_step) == ((2, 4.0, 0.75), 2)


def test_the_highest_kappa_wins_where_that_is_watched():
    progress = Progress()
    for loss, kappa in ((3.0, float("nan")), (2.0, 0.6), (1.0, 0.4)):
        progress.add_step(0.0, 0.0)
        scores = {"loss": loss, "kappa": kappa}
        progress.add_validation(scores, train(monitor="kappa"), scheduled=True)
    assert progress.best_step == 2
