"""The CPU's and the TPU's kernels against the plain ones, in values, gradients and statistics."""

from unittest.mock import Mock

import flax.linen as nn
import jax
import numpy as np
import pytest

from stagejax.kernels import choose, cpu, plain, tpu
from stagejax.kernels.cpu.convolution import spectral
from stagejax.kernels.cpu.merged import Merged
from stagejax.kernels.tpu.rows import Layout
from stagejax.models import build_model, layers
from tests.models.arrays import assert_close, draw, draw_variables


class Stack(nn.Module):
    build: object
    kernels: str

    @nn.compact
    def __call__(self, x, train=False):
        options = layers.Options(train, None, 0.9, self.kernels, "float32", remat=False)
        return layers.array(self.build(x, options))


def results(model, variables, x, train=True):
    def run(params, x):
        return model.apply(
            {**variables, "params": params},
            x,
            train=train,
            rngs={"dropout": jax.random.key(0)},
            mutable=["batch_stats"],
        )

    @jax.jit
    def with_gradients(params, x):
        y, back, statistics = jax.vjp(run, params, x, has_aux=True)
        dparams, dx = back(draw(*y.shape))
        return y, dx, statistics, dparams

    *rest, dparams = with_gradients(variables["params"], x)
    # As one vector: the gradient of a bias before a batch norm is rounding noise around zero.
    return rest, np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(dparams)])


def check(build, x, kernels=("tpu",), train=True):
    variables = draw_variables(Stack(build, "plain"), x)
    expected = results(Stack(build, "plain"), variables, x, train)
    for name in kernels:
        assert_close(results(Stack(build, name), variables, x, train), expected, 5e-5)


def check_network(settings, shape, kernels, train=True):
    ours, theirs = (
        build_model({**settings, "convolution": name}, classes=4, segment_epochs=shape[1])
        for name in (kernels, "plain")
    )
    x = draw(*shape)
    variables = draw_variables(theirs, x)
    assert_close(results(ours, variables, x, train), results(theirs, variables, x, train), 1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_convolutions_of_random_shapes(seed):
    def pick(*choices):
        return int(rng.choice(choices))

    rng = np.random.default_rng(seed)
    shape = pick(1, 2, 3, 8), pick(1, 3, 5, 7) * pick(1, 4, 16, 64), pick(1, 2, 5), pick(1, 3, 20)
    kernel, features = (pick(1, 2, 3, 7, 16, 21), pick(1, 2, 3)), pick(1, 6, 16, 25, 70)
    spacing = [{}, {"stride": pick(2, 5)}, {"dilation": pick(2, 32)}][seed % 3]

    def build(x, options):
        # The second takes one part that is folded already, and one that is not.
        first = layers.Convolution(5, (3, 1), options)(x)
        parts = (first, x) if seed % 2 else (first,)
        return layers.Convolution(features, kernel, options, **spacing)(*parts)

    check(build, draw(*shape), ("tpu", "cpu"))


@pytest.mark.parametrize("train", [True, False])
@pytest.mark.parametrize(
    ("shape", "widths"),
    [
        ((1, 128, 4, 3), (16, 20)),  # The fold halves.
        ((2, 64, 2, 3), (20, 25)),  # It stays.
        ((1, 8, 1, 2), (4, 5)),  # Too few steps for the chunks.
        ((3, 6, 2, 2), (70, 3)),
    ],
)
def test_a_level_of_a_u_net(shape, widths, train):
    def build(x, options):
        def block(*parts):
            x = layers.Convolution(widths[0], (4, 2), options)(*parts)
            x = layers.BatchNorm(options, layers.gelu)(x)
            return layers.drop_channels(nn.Dropout(0.3, deterministic=not train), x)

        skip, bins = block(x), min(2, shape[2])
        x = layers.Downsample(widths[1], bins, options)(skip)
        x = block(skip, layers.Upsample(widths[0], bins, options)(x))
        return layers.StepDense(7, options, max(shape[2] - 1, 1))(x)

    check(build, draw(*shape), ("tpu", "cpu") if shape[0] > 1 else ("tpu",), train)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("shape", "taps", "order", "train"),
    [
        ((2, 150, 64, 2), 16, "su", True),  # Tiles that overlap, and end inside an example.
        ((2, 150, 64, 2), 16, "su", False),
        ((3, 10, 2, 1), 9, "su", True),  # One cell, and less than a block.
        ((1, 64, 6, 3), 21, "u", True),
        ((2, 36, 4, 3), 8, "uxsu", True),
    ],
)
def test_up_sampling_merged_into_a_convolution(shape, taps, order, train, monkeypatch):
    def build(x, options):
        def block(features, *parts):
            x = layers.Convolution(features, (3, 3), options)(*parts)
            return layers.BatchNorm(options, layers.gelu)(x)

        skip = block(3, x)
        low = block(5, layers.Downsample(4, 2, options)(skip))
        maps = {"s": skip, "x": x, "u": layers.Upsample(2, 2, options)(low)}
        y = layers.Convolution(7, (taps, 3), options)(*(maps[name] for name in order))
        assert isinstance(y, Merged) == (options.convolution == "cpu")
        return y

    monkeypatch.setattr(spectral, "_MOST_COLUMNS", 100)
    check(build, draw(*shape), ("cpu",), train)


@pytest.mark.parametrize(
    ("shape", "features"),
    [((1, 256, 1, 1), 16), ((8, 12, 2, 2), 64), ((2, 16, 1, 2), 130), ((2, 13, 1, 2), 4)],
)
def test_sums_and_pooling_with_ties(shape, features):
    def rounded(x):
        return x.round() + (x - jax.lax.stop_gradient(x))

    def build(x, options):
        x = layers.Convolution(features, (3, 1), options)(x)
        return layers.max_pool((x + x.apply(nn.relu)).apply(rounded))

    check(build, draw(*shape))


@pytest.mark.parametrize(
    ("settings", "shape"),
    [
        ({"name": "unet", "width": 5, "depth": 3, "dropout": 0.2}, (1, 5, 12, 3, 2)),
        ({"name": "unet", "width": 6, "depth": 2, "remat": True}, (3, 3, 50, 1, 1)),
        ({"name": "cnn_gru", "width": 2}, (2, 3, 67, 1, 1)),
        ({"name": "sleep_ppg_net", "width": 2, "depth": 1}, (1, 12, 256, 1, 1)),
    ],
    ids=lambda case: case["name"] if isinstance(case, dict) else "",
)
def test_whole_networks(settings, shape):
    check_network(settings, shape, "tpu")


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("settings", "shape", "train"),
    [
        ({"name": "unet", "width": 5, "depth": 2, "dropout": 0.2}, (2, 5, 50, 8, 2), True),
        ({"name": "unet", "width": 5, "depth": 2}, (2, 5, 50, 8, 2), False),
        ({"name": "unet", "width": 3, "depth": 2, "remat": True}, (2, 3, 30, 6, 1), True),
        ({"name": "unet", "width": 6, "depth": 2, "remat": True}, (3, 3, 600, 1, 1), True),
        ({"name": "cnn_gru", "width": 2}, (2, 3, 67, 1, 1), True),
        (
            {"name": "sleep_ppg_net", "width": 1, "depth": 1, "remat": True},
            (1, 20, 256, 1, 1),
            True,
        ),
    ],
    ids=lambda case: case["name"] if isinstance(case, dict) else "",
)
def test_whole_networks_on_the_cpus_paths_for_large_maps(settings, shape, train):
    check_network(settings, shape, "cpu", train)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 5e-5), ("bfloat16", 5e-2)])
@pytest.mark.parametrize("bins", [64, 6])  # With 6, the classifier leaves out the padding's two.
def test_inference_that_never_builds_the_last_map(bins, dtype, tolerance, monkeypatch):
    ours, theirs = (
        build_model({"name": "unet", "width": 3, "depth": 1, **more}, classes=4, segment_epochs=5)
        for more in ({"convolution": "cpu", "dtype": dtype}, {"convolution": "plain"})
    )
    monkeypatch.setattr(spectral, "_MOST_COLUMNS", 64)
    monkeypatch.setattr(cpu, "dense_in_tiles", spy := Mock(wraps=cpu.dense_in_tiles))
    x = draw(2, 5, 30, bins, 2)
    variables = draw_variables(theirs, x)
    found, expected = (jax.jit(model.apply)(variables, x) for model in (ours, theirs))
    assert_close(found, expected, tolerance)
    assert spy.called == (bins == 64)


@pytest.mark.usefixtures("as_if_large")
def test_merged_layers_in_bfloat16_have_gradients_as_near_as_the_plain_ones():
    def model(kernels, dtype):
        settings = {"name": "unet", "width": 4, "depth": 1, "convolution": kernels, "dtype": dtype}
        return build_model(settings, classes=4, segment_epochs=8)

    x = draw(2, 8, 30, 8, 2)
    variables = draw_variables(model("plain", "float32"), x)
    exact, ours, plains = (
        results(model(*case), variables, x)[1]
        for case in (("plain", "float32"), ("cpu", "bfloat16"), ("plain", "bfloat16"))
    )
    assert np.linalg.norm(ours - exact) < 2 * np.linalg.norm(plains - exact)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("kernels", ["cpu", "tpu", "plain"])
def test_parts_of_different_lengths_are_refused(kernels):
    model = Stack(lambda x, o: layers.Convolution(4, (16, 3), o)(x, x[:, ::2]), kernels)
    with pytest.raises(ValueError, match=r"only in channels.*\(2, 32, 4\), \(2, 64, 4\)"):
        draw_variables(model, draw(2, 64, 4, 3))


def test_a_bad_value_stays_in_its_example():
    x = draw(2, 64, 1, 3)
    x[1, 0] = np.nan
    model = Stack(lambda x, options: layers.Convolution(4, (16, 1), options)(x), "tpu")
    y = jax.jit(model.apply)(draw_variables(model, x), x)
    assert np.isfinite(y).all((1, 2, 3)).tolist() == [True, False]


@pytest.mark.parametrize(
    ("batch", "steps", "channels", "chunks", "fold"),
    [(1, 32768, 16, 8, 8), (2, 16384, 20, 4, 4), (64, 1024, 6, 1, 16), (1, 12, 16, 4, 1)],
)
def test_layouts_fill_the_registers(batch, steps, channels, chunks, fold):
    assert Layout.best(batch, steps, channels) == (chunks, fold)


@pytest.mark.parametrize(
    ("kind", "expected"), [("cpu", cpu), ("TPU v5 lite", tpu), ("NVIDIA H100", plain)]
)
def test_the_kernels_follow_the_devices_that_are_compiled_for(kind, expected, monkeypatch):
    assert choose("auto") is cpu
    mesh = Mock(abstract_device=Mock(device_kind=kind))
    monkeypatch.setattr(jax.sharding, "get_abstract_mesh", lambda: mesh)
    assert choose("auto") is expected
    assert [choose(name) for name in ("cpu", "tpu", "plain")] == [cpu, tpu, plain]
