"""The networks: `inputs[batch, epoch, step, bin, channel] -> logits[batch, epoch, class]`."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import flax.linen as nn

from stagejax.errors import BrokenPart
from stagejax.kernels import TimeShards
from stagejax.models.compact import DilatedNet, RecurrentNet
from stagejax.models.korkalainen import CnnGru
from stagejax.models.network import Network
from stagejax.models.olsen import OlsenNet
from stagejax.models.quino import SleepPpgNet
from stagejax.models.zhai import WindowCnn, WindowLstm
from stagejax.parts import Call, check_options, describe, is_own, lookup

__all__ = [
    "MODELS",
    "Network",
    "build_model",
    "context_of",
    "is_network",
    "most_time_shards",
    "time_sharded",
]

MODELS: dict[str, type[Network]] = {
    "unet": OlsenNet,
    "cnn_gru": CnnGru,
    "sleep_ppg_net": SleepPpgNet,
    "window_cnn": WindowCnn,
    "window_lstm": WindowLstm,
    "dilated": DilatedNet,
    "recurrent": RecurrentNet,
}

# Flax's own fields, and settings that would mean something else to any module but a `Network`.
_NOT_FIELDS = {"name", "options", "precision", "search"}
_NETWORK_ONLY = {"convolution"}


def is_network(name: str) -> bool:
    return name in MODELS or is_own(name)


def context_of(model: nn.Module) -> int:
    """Epochs of input that it needs on each side of the scored ones."""
    return getattr(model, "context", 0)


def most_time_shards(model: nn.Module, segment_shape: tuple[int, ...]) -> int:
    """Returns the most time shards that one `[epoch, step, bin, channel]` can be cut into."""
    epochs, steps, bins, _ = segment_shape
    return model.most_stretches(epochs * steps, bins) if isinstance(model, Network) else 1


def time_sharded(model: nn.Module, axis_name: str, count: int) -> nn.Module:
    """Returns the model for `count` neighbouring devices that share each example's time."""
    return model.clone(time_shards=TimeShards(axis_name, count)) if count > 1 else model


def build_model(
    settings: Mapping[str, Any], *, classes: int, segment_epochs: int, axis_name: str | None = None
) -> Any:
    """The network that a config's `model` section describes: a `Network`, or any Linen module.

    Each takes the settings it has fields for, and then its `options`; None stands for its default.
    `segment_epochs` is the training size, which fixes the shapes of the weights; they then run on
    any number of epochs. Batch statistics are shared over the mapped axis `axis_name`.
    """
    name, options = settings["name"], settings.get("options", {})
    kind = lookup("model.name", name, MODELS)
    _check_class(name, kind)
    withheld = _NOT_FIELDS if issubclass(kind, Network) else _NOT_FIELDS | _NETWORK_ONLY
    chosen = {k: value for k, value in settings.items() if k not in withheld and value is not None}
    offered = {"classes": classes, "segment_epochs": segment_epochs, "axis_name": axis_name}
    offered |= {"name": None, "parent": None}
    call = Call.bind(name, kind, (), {**chosen, **options}, offered)
    check_options("model", options, [call])
    return call()


def _check_class(name: str, kind: Any) -> None:
    if not (inspect.isclass(kind) and issubclass(kind, nn.Module)):
        raise BrokenPart(name, "a subclass of flax.linen.Module", describe(kind))
    if "classes" not in (fields := [field.name for field in dataclasses.fields(kind)]):
        own = [field for field in fields if field not in ("name", "parent")]
        raise BrokenPart(
            name, "a field `classes: int`", f"the fields {', '.join(own) or 'of none'}"
        )
    method = next((vars(base)["__call__"] for base in kind.mro() if "__call__" in vars(base)), None)
    try:
        inspect.signature(method).bind("self", "inputs", train=True)  # type: ignore[arg-type]
    except TypeError:
        raise BrokenPart(name, "__call__(self, inputs, train)", describe(method)) from None
