"""The learning rate of a step. It is computed on the host, so no schedule needs compiling."""

import math

from ml_collections import ConfigDict


def learning_rate(
    train: ConfigDict, step: int, *, last_step: int, steps_per_pass: int, plateaus: int
) -> float:
    """The rate for the update that follows `step` finished ones."""
    rate, since_warmup = train.learning_rate, step - train.warmup_steps
    if since_warmup < 0:
        return rate * (step + 1) / train.warmup_steps
    if train.schedule == "constant":
        return rate
    if train.schedule == "plateau":
        return max(rate / math.sqrt(10) ** plateaus, train.min_learning_rate)
    period = last_step - train.warmup_steps
    if train.schedule == "restarts":
        period = max(1, round(train.restart_passes * steps_per_pass))
    height = (1 + math.cos(math.pi * (since_warmup % period) / period)) / 2
    return train.min_learning_rate + (rate - train.min_learning_rate) * height
