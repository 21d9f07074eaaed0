"""One training step, as a pure function of the state and a device's shard of the batch."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import flax.struct
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import traverse_util
from ml_collections import ConfigDict

from stagejax.config.settings import model_settings, section_options
from stagejax.data.normalization import normalize
from stagejax.data.pipeline import Batch
from stagejax.data.segments import Pattern
from stagejax.frontends import input_shape
from stagejax.kernels import TimeShards, product_precision
from stagejax.models import build_model, context_of, most_time_shards, time_sharded
from stagejax.parts import Call, lookup
from stagejax.runtime.devices import AXIS
from stagejax.runtime.mesh import Mesh
from stagejax.training import loss
from stagejax.training.augmentation import Augmentation
from stagejax.training.optimizers import OPTIMIZERS


@flax.struct.dataclass
class TrainState:
    step: jax.Array
    variables: dict[str, Any]  # "params" and, if the model has any, "batch_stats"
    optimizer: Any
    average: dict[str, Any] | None  # of the variables, if the config asks for one

    @property
    def scoring_variables(self) -> dict[str, Any]:
        return self.variables if self.average is None else self.average


class Controls(NamedTuple):
    """What differs between steps, seeds and folds without calling for another compilation."""

    learning_rate: Any
    seed: Any
    normalization: Any


class Metrics(NamedTuple):
    loss: Any
    accuracy: Any


@dataclasses.dataclass(frozen=True)
class Learner:
    """Everything that shapes the compiled step. Equal learners share one."""

    model: Any  # a `Network`, or any Linen module of the user's
    pattern: Pattern
    augmentation: Augmentation
    loss: Call
    optimizer: Call
    precision: str
    balance: float
    weight_decay: float
    clip_norm: float | None
    accumulate: int
    average: float
    freeze: tuple[str, ...]

    @classmethod
    def from_config(cls, config: ConfigDict) -> "Learner":
        model = build_model(
            model_settings(config),
            classes=config.classes,
            segment_epochs=config.segment.epochs,
            axis_name=AXIS,
        )
        pattern = Pattern(config.segment.epochs, config.segment.spacing, context_of(model))
        augmentation = Augmentation.from_config(config.frontend.inputs, config.augment)
        train, options = config.train, section_options(config.train)
        make = lookup("config.train.optimizer", train.optimizer, OPTIMIZERS)
        optimizer = Call.bind(train.optimizer, make, ("learning_rate",), options)
        from_train = (train[field.name] for field in dataclasses.fields(cls)[6:])
        parts = augmentation, loss.loss_function(train), optimizer
        return cls(model, pattern, *parts, config.model.precision, *from_train)

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.augmentation.inputs

    @property
    def segment_shape(self) -> tuple[int, ...]:
        return (self.pattern.epochs + 2 * self.pattern.context, *input_shape(self.inputs))

    def mesh(self, train: ConfigDict, devices: int, hosts: int) -> Mesh:
        return Mesh.best(train, devices, hosts, most_time_shards(self.model, self.segment_shape))

    def is_frozen(self, path: tuple) -> bool:
        return any(f"/{name}/" in f"/{'/'.join(path)}/" for name in self.freeze)

    def forward(self, params: Any, statistics: dict, inputs: Any, key: Any) -> tuple[Any, dict]:
        """Logits and new statistics, on one device of those mapped over `AXIS`."""
        apply = functools.partial(
            self.model.apply,
            {"params": params, **statistics},
            train=True,
            rngs={"dropout": key, "params": jax.random.fold_in(key, 1)},  # Flax's stream for others
            mutable=list(statistics),
        )
        with nn.intercept_methods(_share_batch_norm):
            logits, updated = apply(inputs)
        # Whatever else it keeps must be the same on every device too.
        return logits, jax.tree.map(lambda x: jax.lax.pmean(x, AXIS).astype(x.dtype), updated)

    def transformation(self, learning_rate: Any) -> optax.GradientTransformation:
        """Gradients to updates. The rate may be traced, so no schedule needs compiling."""
        return optax.chain(
            optax.clip_by_global_norm(self.clip_norm) if self.clip_norm else optax.identity(),
            self.optimizer(learning_rate),
            optax.add_decayed_weights(
                -learning_rate * self.weight_decay,
                mask=lambda params: jax.tree.map(lambda p: p.ndim > 1, params),
            ),
        )


def _share_batch_norm(call: Callable, arguments: tuple, keywords: dict, context: Any) -> Any:
    """Flax's batch norm silently keeps to one device's rows unless it is told the axis."""
    if isinstance(context.module, nn.BatchNorm) and context.module.axis_name is None:
        object.__setattr__(context.module, "axis_name", AXIS)
    return call(*arguments, **keywords)


# It runs once, and LLVM takes three times as long over its random numbers at the usual level.
@functools.partial(
    jax.jit, static_argnums=0, compiler_options={"xla_backend_optimization_level": 1}
)
def initial_state(learner: Learner, seed: np.uint32) -> TrainState:
    example = jnp.zeros((1, *learner.segment_shape))
    variables: Any = learner.model.init(jax.random.key(seed), example, train=False)
    optimizer = learner.transformation(1.0).init(variables["params"])
    average = variables if learner.average else None
    return TrainState(jnp.zeros((), jnp.int32), variables, optimizer, average)


def state_shapes(learner: Learner) -> TrainState:
    return initial_state.eval_shape(learner, np.uint32(0))


def train_step(
    learner: Learner, mesh: Mesh, state: TrainState, batch: Batch, controls: Controls
) -> tuple[TrainState, Metrics]:
    """Returns the state after one update. It runs on each device of the mesh, with its shard."""
    learner = dataclasses.replace(learner, model=time_sharded(learner.model, AXIS, mesh.time))
    key = jax.random.fold_in(jax.random.key(controls.seed), state.step)
    augment_key, dropout_key = jax.random.split(key)
    inputs = normalize(batch.inputs, batch.present, controls.normalization, learner.inputs)
    present, copies = batch.present, mesh.devices_per_data_shard
    if mesh.time > 1:  # A network pads its input, so its time shards are not those of the batch.
        gather, epochs = TimeShards(AXIS, mesh.time).all_gather, learner.segment_shape[0]
        inputs, present = gather(inputs)[:, :epochs], gather(present)[:, :epochs]
    # A segment's key follows its row in the global batch, whatever the number of devices.
    shard = jax.lax.axis_index(AXIS) // copies
    rows = shard * mesh.rows + jnp.arange(mesh.rows)
    row_keys = jax.vmap(jax.random.fold_in, (None, 0))(augment_key, rows)
    inputs = jax.vmap(learner.augmentation)(row_keys, inputs, present)

    counts = jax.lax.psum(loss.class_counts(batch.labels, learner.model.classes), AXIS)
    # All devices of a data shard end with its whole logits, so each adds only its part of the loss.
    weights = loss.class_weights(counts // copies, learner.balance) / copies
    dropout_key = jax.random.fold_in(dropout_key, shard)
    statistics, sums = _accumulate(
        learner, state.variables, inputs, batch.labels, weights, dropout_key
    )
    gradients, total_loss, correct = jax.lax.psum(sums, AXIS)

    params = state.variables["params"]
    transformation = learner.transformation(controls.learning_rate)
    updates, optimizer = transformation.update(gradients, state.optimizer, params)
    params = optax.apply_updates(params, updates)
    variables = _unless_frozen(learner, {"params": params, **statistics}, state.variables)
    average = state.average
    if average is not None:
        # Early on the decay is less, or the average would long remember the random start.
        decay = jnp.minimum(learner.average, state.step / (state.step + 9))
        average = jax.tree.map(lambda old, new: old + (1 - decay) * (new - old), average, variables)
    metrics = Metrics(total_loss, correct / jnp.maximum(counts.sum(), 1))
    return TrainState(state.step + 1, variables, optimizer, average), metrics


def _accumulate(
    learner: Learner,
    variables: dict[str, Any],
    inputs: jax.Array,
    labels: jax.Array,
    weights: jax.Array,
    key: jax.Array,
) -> tuple[dict[str, Any], tuple]:
    """New batch statistics, and (gradients, loss, correct epochs) summed over the parts."""
    statistics = {name: value for name, value in variables.items() if name != "params"}

    def objective(params: Any, statistics: dict, part: tuple) -> tuple[jax.Array, tuple]:
        inputs, labels, key = part
        params = _unless_frozen(learner, params, jax.lax.stop_gradient(params))
        with product_precision(learner.precision):
            logits, updated = learner.forward(params, statistics, inputs, key)
        logits = logits.astype(jnp.float32)
        extras = updated, loss.correct_epochs(logits, labels)
        return loss.weighted_loss(logits, labels, weights, learner.loss), extras

    def one_part(statistics: dict, part: tuple) -> tuple[dict, tuple]:
        differentiate = jax.value_and_grad(objective, has_aux=True)
        (value, (statistics, correct)), gradients = differentiate(
            variables["params"], statistics, part
        )
        return statistics, (gradients, value, correct)

    if learner.accumulate == 1:
        return one_part(statistics, (inputs, labels, key))

    def add_part(carry: tuple, part: tuple) -> tuple[tuple, None]:
        statistics, sums = one_part(carry[0], part)
        return (statistics, jax.tree.map(jnp.add, carry[1], sums)), None

    parts = [x.reshape(learner.accumulate, -1, *x.shape[1:]) for x in (inputs, labels)]
    zeros = jax.tree.map(jnp.zeros_like, (variables["params"], 0.0, 0))
    keys = jax.random.split(key, learner.accumulate)
    return jax.lax.scan(add_part, (statistics, zeros), (*parts, keys))[0]


def _unless_frozen(learner: Learner, new: dict[str, Any], old: dict[str, Any]) -> Any:
    kept = traverse_util.flatten_dict(old)
    return traverse_util.path_aware_map(
        lambda path, value: kept[path] if learner.is_frozen(path) else value, new
    )
