"""Tries the user's own parts on shapes alone, so that a broken one is refused in seconds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util
from ml_collections import ConfigDict

from stagejax.config.settings import section_options
from stagejax.errors import BrokenPart, InputError
from stagejax.parts import blamed, check_options, describe, is_own
from stagejax.runtime.devices import AXIS
from stagejax.training import schedules
from stagejax.training.step import Learner, state_shapes

_ROWS = 2


def check_parts(config: ConfigDict) -> None:
    learner, train = Learner.from_config(config), config.train
    schedule = [schedules.own_schedule(train)] if is_own(train.schedule) else []
    calls, options = [learner.loss, learner.optimizer, *schedule], section_options(train)
    check_options("train", options, calls)
    for key in options:
        if len(takers := [call.name for call in calls if key in call.takes]) > 1:
            cause = f"would go to both {' and '.join(takers)}"
            raise InputError(f"config.train.options.{key}", cause, "Rename it in one of them")
    own = learner.augmentation.own
    check_options("augment", section_options(config.augment), [own] if own else [])

    if is_own(config.model.name):
        with blamed(config.model.name):
            _check_network(config.model.name, learner, config.evaluate.segment_epochs)
    if is_own(train.loss):
        _check_loss(learner)
    if is_own(train.optimizer):
        with blamed(train.optimizer):
            _check_optimizer(learner)
    if own:
        segment = _floats(*learner.segment_shape)
        present = jax.ShapeDtypeStruct((segment.shape[0], len(learner.inputs)), bool)
        _expect(own.name, "a segment", segment, jax.eval_shape(own, _key(), segment, present))
    if schedule:
        last = train.max_steps or train.warmup_steps + 1000
        for step in (min(train.warmup_steps, last - 1), last - 1):
            schedules.learning_rate(train, step, last_step=last, steps_per_pass=1, plateaus=0)


def _check_network(name: str, learner: Learner, scored_epochs: int | None) -> None:
    model = learner.model

    def shapes(epochs: int) -> tuple[Any, Any]:
        inputs = _floats(_ROWS, epochs + 2 * learner.pattern.context, *learner.segment_shape[1:])
        return inputs, _floats(_ROWS, epochs, model.classes)

    inputs, logits = shapes(learner.pattern.epochs)
    variables = jax.eval_shape(lambda key, x: model.init(key, x, train=False), _key(), inputs)
    if not variables.get("params"):
        raise BrokenPart(name, "a network with weights", "one without")
    for path, value in traverse_util.flatten_dict(variables).items():
        if "." in "".join(path) or not _is_storable(value):
            expected = (
                "variables that are float32, integer or boolean arrays, with no dot in a name"
            )
            raise BrokenPart(name, expected, f"{'/'.join(path)}, {describe(value)}")

    statistics = {name: value for name, value in variables.items() if name != "params"}
    mapped = jax.vmap(learner.forward, (None, None, None, 0), axis_name=AXIS)
    keys = jax.eval_shape(lambda key: key[None], _key())
    found = jax.eval_shape(mapped, variables["params"], statistics, inputs, keys)
    found, updated = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), found)
    _expect(name, f"for inputs {describe(inputs)} the logits[batch, epoch, class]", logits, found)
    if _shapes(updated) != _shapes(statistics):
        expected = "a step to leave the shapes of its other variables as they are"
        raise BrokenPart(name, expected, f"a change in {', '.join(updated)}")

    inputs, logits = shapes(scored_epochs or learner.pattern.epochs)
    found = jax.eval_shape(lambda v, x: model.apply(v, x, train=False), variables, inputs)
    _expect(name, f"for inputs {describe(inputs)} the logits[batch, epoch, class]", logits, found)


def _check_loss(learner: Learner) -> None:
    losses = _floats(_ROWS, learner.pattern.epochs)
    logits = _floats(*losses.shape, learner.model.classes)
    labels = jax.ShapeDtypeStruct(losses.shape, np.int32)
    found = jax.eval_shape(lambda x, y: learner.loss(x, y, mask=y >= 0), logits, labels)
    _expect(learner.loss.name, "a loss for each [batch, epoch],", losses, found)


def _check_optimizer(learner: Learner) -> None:
    name, made = learner.optimizer.name, learner.optimizer(1.0)
    if not (hasattr(made, "init") and hasattr(made, "update")):
        raise BrokenPart(name, "an optax.GradientTransformation", describe(made))
    state = state_shapes(learner)
    params = state.variables["params"]
    for leaf in jax.tree.leaves(state.optimizer):
        if not _is_storable(leaf):
            raise BrokenPart(name, "a state of float32 and integer arrays", describe(leaf))

    def update(rate: jax.Array, state: Any, params: Any) -> Any:
        return learner.transformation(rate).update(params, state, params)

    found = jax.eval_shape(update, _floats(), state.optimizer, params)
    if _shapes(found) != _shapes((params, state.optimizer)):
        raise BrokenPart(name, "updates shaped as the weights, and a state as before", "others")


def _expect(name: str, what: str, expected: Any, found: Any) -> None:
    fits = getattr(found, "shape", None) == expected.shape
    if not (fits and jnp.issubdtype(found.dtype, jnp.floating)):
        raise BrokenPart(name, f"{what} {describe(expected)}", describe(found))


def _is_storable(value: Any) -> bool:
    dtype = getattr(value, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def _shapes(tree: Any) -> Any:
    return jax.tree.structure(tree), [leaf.shape for leaf in jax.tree.leaves(tree)]


def _floats(*shape: int) -> Any:
    return jax.ShapeDtypeStruct(shape, np.float32)


def _key() -> Any:
    return jax.eval_shape(jax.random.key, 0)
