"""The networks: `inputs[batch, epoch, step, bin, channel] -> logits[batch, epoch, class]`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from stagejax.errors import InputError
from stagejax.models.compact import DilatedNet, RecurrentNet
from stagejax.models.korkalainen import CnnGru
from stagejax.models.network import Network
from stagejax.models.olsen import OlsenNet
from stagejax.models.quino import SleepPpgNet
from stagejax.models.zhai import WindowCnn, WindowLstm

__all__ = ["MODELS", "Network", "build_model"]

MODELS: dict[str, type[Network]] = {
    "unet": OlsenNet,
    "cnn_gru": CnnGru,
    "sleep_ppg_net": SleepPpgNet,
    "window_cnn": WindowCnn,
    "window_lstm": WindowLstm,
    "dilated": DilatedNet,
    "recurrent": RecurrentNet,
}


def build_model(
    settings: Mapping[str, Any], *, classes: int, segment_epochs: int, axis_name: str | None = None
) -> Network:
    """The network that a config's `model` section describes.

    Each network takes the settings it has fields for; None stands for its paper's value.
    `segment_epochs` is the training size, which fixes the shapes of the weights; they then run on
    any number of epochs. Batch statistics are shared over the mapped axis `axis_name`.
    """
    name = settings["name"]
    if name not in MODELS:
        raise InputError("model.name", f"{name!r} is unknown", f"Use one of {', '.join(MODELS)}")
    fields = {field.name for field in dataclasses.fields(MODELS[name])} - {"name"}
    chosen = {key: value for key, value in settings.items() if key in fields and value is not None}
    return MODELS[name](
        classes=classes, segment_epochs=segment_epochs, axis_name=axis_name, **chosen
    )
