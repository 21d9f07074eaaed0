"""Looks inside a network: the outputs of its layers, and what in the input moves its answer."""

import difflib
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util

from stagejax.data.normalization import Normalization, normalize
from stagejax.data.shards import PADDING
from stagejax.errors import InputError
from stagejax.features import Features, valid_epochs
from stagejax.models.layers import Map, array
from stagejax.runs.inference import Scorer, cut

_DEFAULT_DEPTH = 2  # deeper layers mostly repeat their block's output, at gigabytes a night


def activations(
    scorer: Scorer,
    variables: Any,
    normalization: Normalization,
    night: Features,
    layers: Sequence[str] | None,
) -> dict[str, np.ndarray]:
    """Each layer's output, the night's segments taking the place of the batch."""

    def capture(variables: Any, inputs: jax.Array) -> dict[str, jax.Array]:
        logits, state = scorer.apply(variables, inputs[None], capture_intermediates=True)
        calls = traverse_util.flatten_dict(state["intermediates"])
        outputs = {"/".join(path[:-1]): call[-1] for path, call in calls.items() if path[:-1]}
        arrays = {k: array(x) for k, x in outputs.items() if isinstance(x, Map | jax.Array)}
        return {**arrays, "logits": logits}

    segments = [inputs for _, inputs in _segments(scorer, normalization, night)]
    known = list(jax.eval_shape(capture, variables, segments[0]))
    wanted = [layers] if isinstance(layers, str) else layers
    for name in wanted or ():
        if name not in known:
            close = difflib.get_close_matches(name, known, n=5, cutoff=0)
            raise InputError("layers", f"there is no {name!r}", f"Closest are {', '.join(close)}")
    names = wanted or [name for name in known if name.count("/") < _DEFAULT_DEPTH]
    # Under jit, layers that were not asked for are never kept.
    chosen = jax.jit(lambda *args: {k: x for k, x in capture(*args).items() if k in names})
    parts = [jax.device_get(chosen(variables, inputs)) for inputs in segments]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def saliency(
    scorer: Scorer, variables: Any, normalization: Normalization, night: Features, label: int | None
) -> np.ndarray:
    """The gradient of the scored epochs' summed log probability by the normalised input."""

    @jax.jit
    @jax.grad
    def gradient(inputs: jax.Array, variables: Any, weights: jax.Array) -> jax.Array:
        logits = scorer.apply(variables, inputs[None])
        logs = jax.nn.log_softmax(logits[0] / scorer.temperature)
        return jnp.sum(weights * (logs.max(axis=-1) if label is None else logs[:, label]))

    scored = scorer.segments(night)[:, scorer.pattern.scored]
    covers = np.bincount(scored[scored != PADDING], minlength=len(night.inputs))
    shares = valid_epochs(night.present, scorer.require) / np.maximum(covers, 1)
    total = np.zeros(night.inputs.shape, np.float32)
    for index, inputs in _segments(scorer, normalization, night):
        inside = index != PADDING
        weights = (shares[index] * inside)[scorer.pattern.scored].astype(np.float32)
        total[index[inside]] += np.asarray(gradient(inputs, variables, weights))[inside]
    return total


def _segments(
    scorer: Scorer, normalization: Normalization, night: Features
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    segments = scorer.segments(night)
    if not len(segments):
        raise InputError("recording", "has no epoch with every input", "See `stagejax inspect`")
    for index in segments:
        yield index, normalize(*cut(night, index), normalization.arrays(), scorer.inputs)
