"""The learning-rate range test, with which Korkalainen chose the bounds of his restarts."""

import dataclasses

import jax
import numpy as np
from ml_collections import ConfigDict
from scipy.ndimage import uniform_filter1d

from stagejax.config import check_config, get_config
from stagejax.data.cohort import open_cohort
from stagejax.data.pipeline import TrainingBatches
from stagejax.errors import InputError
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices
from stagejax.runtime.joining import require_joined
from stagejax.system.bars import progress_bar
from stagejax.system.paths import PathLike
from stagejax.training.contracts import check_parts
from stagejax.training.stepper import Stepper

_DIVERGED = 4  # times the first loss


@dataclasses.dataclass(frozen=True, eq=False)
class RateSweep:
    rates: np.ndarray
    losses: np.ndarray

    @property
    def smoothed(self) -> np.ndarray:
        return uniform_filter1d(self.losses, max(1, len(self.losses) // 10), mode="nearest")

    @property
    def suggested(self) -> tuple[float, float]:
        """From where the loss has made a tenth of its fall, to where it has made nine tenths."""
        falling = self.smoothed[: self.smoothed.argmin() + 1]
        fallen = (falling[0] - falling) / max(falling[0] - falling[-1], 1e-30)
        low = np.flatnonzero(fallen <= 0.1)[-1]
        high = low + np.argmax(fallen[low:] >= 0.9)
        return float(self.rates[low]), float(self.rates[high])


@hosts.together()
def find_rate(
    config: ConfigDict,
    data: PathLike,
    *,
    steps: int = 100,
    lowest: float = 1e-7,
    highest: float = 1.0,
    devices: int | None = None,
) -> RateSweep:
    """Trains from scratch at a rate that grows exponentially, until the loss runs away."""
    config = get_config(config)
    check_config(config)
    require_joined()
    check_parts(config)
    if steps < 2 or not 0 < lowest < highest:
        raise InputError(
            "find-rate", "has no range to try", "Give 0 < lowest < highest, and 2+ steps"
        )
    cohort = open_cohort(data, config)
    stepper = Stepper(config, Devices(devices), cohort.normalization)
    stepper.start()
    rates = np.geomspace(lowest, highest, steps)
    losses: list[float] = []
    length = stepper.steps_per_call
    batches = TrainingBatches(cohort, config, stepper.learner.pattern, stepper.mesh.batch_size)
    blocks = stepper.blocks(batches, range(steps))
    for step, rate in enumerate(
        progress_bar(rates, "find-rate", "step", disable=not hosts.is_primary())
    ):
        if step % length == 0:
            with hosts.together():
                block = next(blocks)
        taken = jax.device_get(stepper.advance(block, step % length, [rate]))
        loss = float(taken.metrics.loss[step % length])
        if losses and not loss < _DIVERGED * losses[0]:
            break
        losses.append(loss)
    return RateSweep(rates[: len(losses)], np.array(losses))
