"""A broken part is refused before any data is read, with what was expected and received."""

import pytest

import stagejax
from stagejax import InputError
from tests.tiny import tiny_config

BROKEN = """
import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import optax
from stagejax.frontends import Recipe

class Good(nn.Module):
    classes: int
    heads: int = 1
    @nn.compact
    def __call__(self, inputs, train):
        return self.finish(nn.Dense(self.classes)(inputs.mean((2, 3))), train)
    def finish(self, x, train):
        return x

class Pooled(Good):
    def finish(self, x, train):
        return x.mean(1)

class Pair(Good):
    def finish(self, x, train):
        return x, x

class Sows(Good):
    def finish(self, x, train):
        self.sow("losses", "size", x.sum())
        return x

class Raises(Good):
    def finish(self, x, train):
        return x.reshape(7, -1) if train else x

class Needs(nn.Module):
    classes: int
    heads: int
    def __call__(self, inputs, train): ...

class Classless(nn.Module):
    outputs: int

class Training(nn.Module):
    classes: int
    def __call__(self, inputs, training): ...

def mean_loss(logits, labels): return logits.mean()
def eps_loss(logits, labels, eps=0.0): return logits[..., 0]
def no_optimizer(learning_rate): return learning_rate
READY = optax.sgd(0.1)
def negative(learning_rate): return lambda step: -learning_rate
def crop(key, x, present): return x[1:]
def by_class(labels, probabilities): return probabilities.mean(0)

def _transposed(night):
    return np.zeros((2, night.grid.epochs)), np.ones(night.grid.epochs, bool)
TRANSPOSED = Recipe(_transposed, ("acc",), ("a", "b"))
ECG = Recipe(_transposed, ("spo2",), ("a",))
def _fails(night):
    return {}[night.name]
FAILS = Recipe(_fails, ("acc",), ("a",))
"""


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.name": "Pooled"}, r"float32\[2, 16, 4\], received float32\[2, 4\]"),
        ({"model.name": "Pair"}, r"received \(float32\[2, 16, 4\], float32"),
        ({"model.name": "Sows"}, "losses/size"),
        (
            {"model.name": "Raises"},
            r"(?s)own.py\", line \d+, in finish.*reshape\(7, -1\).*TypeError",
        ),
        ({"model.name": "Needs"}, "no value for heads"),
        ({"model.name": "Classless"}, "a field `classes: int`, received the fields outputs"),
        ({"model.name": "Training"}, r"inputs, train\), received __call__\(self, inputs, training"),
        ({"model.name": "crop"}, "expected a subclass of flax.linen.Module"),
        ({"model.name": "Good", "model.options.head": 2}, "options.head: no part.*from heads"),
        ({"model.name": "Good", "model.options.classes": 2}, "options.classes: no part"),
        ({"train.loss": "mean_loss"}, r"float32\[2, 16\], received float32\[\]"),
        ({"train.options.gamma": 1}, "options.gamma: no part"),
        (
            {"train.loss": "eps_loss", "train.optimizer": "optax:adam", "train.options.eps": 1},
            "both",
        ),
        ({"train.optimizer": "no_optimizer"}, "GradientTransformation, received 1.0"),
        ({"train.optimizer": "READY"}, r"expected a function\(learning_rate"),
        ({"train.schedule": "negative"}, "0 or more, received -0.01 at step 0"),
        ({"augment.name": "crop"}, r"expected a segment float32\[16, .*received float32\[15, "),
        ({"evaluate.metrics": "by_class"}, r"one number, received float32\[4\]"),
        ({"frontend.inputs": "ECG"}, "kinds among .* received 'spo2'"),
        ({"frontend.inputs": "Good"}, "no value for classes"),
        ({"frontend.options.window": 1}, "options.window: no part"),
    ],
)
def test_train_refuses(write, settings, message):
    write("own.py", BROKEN)
    named = {k: f"own.py:{v}" if str(v).isidentifier() else v for k, v in settings.items()}
    with pytest.raises(InputError, match=message):
        stagejax.train(tiny_config(named), "no such shards", "run", devices=1)


def test_prepare_stops_at_a_wrong_shape_but_a_failure_costs_one_recording(write, manifest):
    write("own.py", BROKEN)
    with pytest.raises(InputError, match=r"\[120, 1, 1, 2\].*received \(float64\[2, 120\]"):
        stagejax.prepare(
            manifest, tiny_config({"frontend.inputs": "own.py:TRANSPOSED"}), "a", workers=0
        )
    config = tiny_config({"frontend.inputs": "own.py:FAILS"})
    refused = stagejax.prepare(manifest, config, "b", workers=0).refused
    assert len(refused) == 6 and all("return {}[night.name]" in why for why in refused.values())
