import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stagejax.kernels import FORCED, cpu
from stagejax.kernels.cpu.bits import rounded
from stagejax.kernels.cpu.convolution import direct, spectral, winograd
from stagejax.kernels.maps import Plain
from tests.models.arrays import assert_close, draw

pytestmark = pytest.mark.usefixtures("as_if_large")

# batch, steps, bins, channels of each part, features, taps, spread, dilation; then the method due
CASES = [
    ((2, 128, 16, (5,), 7, 16, 3, 1), spectral),
    ((3, 77, 9, (4, 3), 5, 16, 3, 1), spectral),
    ((7, 1201, 31, (2,), 9, 13, 3, 1), spectral),  # Several tiles, and blocks that overhang.
    ((2, 4096, 32, (3, 3), 3, 16, 3, 1), spectral),  # Several tiles, the last two overlapping.
    ((40, 5, 2, (3,), 4, 16, 2, 1), spectral),  # A kernel longer than the map.
    ((70, 33, 1, (16,), 16, 21, 1, 1), spectral),
    ((70, 9, 1, (64,), 64, 5, 1, 1), winograd),
    ((5, 1703, 2, (48, 48), 96, 4, 1, 1), winograd),  # Several tiles.
    ((70, 13, 1, (192,), 192, 3, 1, 1), winograd),
    ((3, 9008, 1, (1,), 16, 3, 1, 1), direct),  # Two steps a row.
    ((3, 9002, 1, (9, 7), 5, 3, 1, 1), direct),  # Steps that only pairs divide.
    ((3, 16008, 1, (6, 6), 6, 16, 1, 1), direct),  # Rows on both sides, in several tiles.
    ((2, 50, 1, (40,), 2, 6, 1, 2), direct),  # Tap by tap.
    ((70, 1, 1, (37,), 70, 3, 1, 1), direct),
    ((1, 19, 3, (3, 2), 4, 3, 3, 1), direct),
    ((3, 9001, 1, (37,), 5, 3, 1, 2), direct),  # Several tiles.
    ((2, 50, 1, (2,), 7, 7, 1, 32), direct),
    ((2, 23, 2, (4,), 4, 4, 2, 3), direct),
    ((2, 23, 1, (4,), 4, 2, 3, 1), direct),  # More bins in the kernel than in the map.
    ((1, 1, 1, (1,), 1, 1, 1, 1), direct),
]


def convolve(parts, kernel, bias, method="cpu", dilation=1, **layout):
    if layout:
        return cpu.convolution.convolve(parts, kernel, **layout) + bias
    return FORCED[method].convolve(list(map(Plain, parts)), kernel, bias, 1, dilation).array()


def value_and_gradients(method, parts, kernel, dy, **options):
    @jax.jit
    def run(parts, kernel, dy):
        arrays = parts, kernel, draw(kernel.shape[3])
        y, back = jax.vjp(lambda *a: convolve(*a, method=method, **options), *arrays)
        return y, back(dy)

    return run(parts, kernel, dy)


@pytest.mark.parametrize(("case", "method"), CASES, ids=lambda c: getattr(c, "__name__", str(c)))
def test_tuned_equals_xla_in_value_and_both_gradients(case, method, monkeypatch):
    batch, steps, bins, channels, features, taps, spread, dilation = case
    for other in {direct, spectral, winograd} - {method}:
        monkeypatch.delattr(other, "correlate")
    parts = [draw(batch, steps, bins, c) + i for i, c in enumerate(channels)]
    arrays = parts, draw(taps, spread, sum(channels), features), draw(batch, steps, bins, features)
    assert_close(
        value_and_gradients("cpu", *arrays, dilation=dilation),
        value_and_gradients("plain", *arrays, dilation=dilation),
    )


@pytest.mark.parametrize("inputs_paired", [True, False])
@pytest.mark.parametrize(
    ("shape", "kernel"),
    [
        ((3, 1200, 30, 3), (16, 3)),  # Several tiles, and a last block that overhangs.
        ((70, 34, 1, 3), (16, 1)),
        ((70, 34, 1, 3), (3, 1)),
        ((3, 34, 2, 96), (4, 1)),  # Winograd's blocks of 5 steps do not divide into pairs.
        ((1, 6, 4, 3), (2, 3)),
    ],
)
def test_pairs_of_steps_are_only_another_layout(shape, kernel, inputs_paired):
    def paired(x):
        return np.stack([x[:, 0::2], x[:, 1::2]], 3)

    def unchanged(x):
        return x

    before, after = (paired, unchanged) if inputs_paired else (unchanged, paired)
    parts, kernel, dy = (
        [draw(*shape), draw(*shape) + 1],
        draw(*kernel, 2 * shape[3], shape[3]),
        draw(*shape) - 1,
    )
    y, (dparts, *dweights) = value_and_gradients("plain", parts, kernel, dy)
    found = value_and_gradients(
        "cpu", list(map(before, parts)), kernel, after(dy), paired=not inputs_paired
    )
    assert_close(found, (after(y), (list(map(before, dparts)), *dweights)))


@pytest.mark.parametrize("method", FORCED)
def test_an_even_kernel_looks_further_ahead_than_back(method):
    x = jnp.array([1.0, 2, 3, 4]).reshape(1, 4, 1, 1)
    kernel = jnp.array([1000.0, 100, 10, 1]).reshape(4, 1, 1, 1)
    y = convolve([x], kernel, jnp.array([0.5]), method=method)
    assert y.ravel().tolist() == [123.5, 1234.5, 2340.5, 3400.5]


@pytest.mark.parametrize(
    ("shape", "kernel"),
    [((64, 16, 2), (16, 3)), ((800, 1, 2), (3, 1)), ((801, 1, 64), (5, 1)), ((9, 1, 2), (3, 1))],
)
def test_a_bad_value_stays_in_its_example(shape, kernel):
    x = draw(3, *shape)
    x[1, 0] = x[1, -1] = np.nan
    y = jax.jit(convolve)([x], draw(*kernel, shape[2], shape[2]), draw(shape[2]))
    assert np.isfinite(y).all((1, 2, 3)).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("shape", "kernel", "tolerance"),
    [
        ((2, 4096, 32, 4), (16, 3), 1e-2),  # Spectra are rounded to bfloat16.
        ((3, 16008, 1, 6), (16, 1), 1e-5),
        ((5, 1703, 2, 96), (4, 1), 1e-5),
    ],
)
def test_bfloat16_maps_keep_a_float32_kernel_gradient(shape, kernel, tolerance):
    x, dy = (x.astype(jnp.bfloat16) for x in (draw(*shape), draw(*shape)[::-1]))
    kernel = draw(*kernel, shape[3], shape[3])
    y, ([dx], dkernel, _) = value_and_gradients("cpu", [x], kernel, dy)
    exact = value_and_gradients("plain", [x.astype(np.float32)], kernel, dy.astype(np.float32))
    assert_close((y, dx), (exact[0].astype(x.dtype), exact[1][0][0].astype(x.dtype)), 1e-2)
    assert_close(dkernel, exact[1][1], tolerance)


def test_rounding_to_bfloat16_is_to_the_nearest():
    x = np.random.default_rng(0).standard_normal(10_000, np.float32) * 1e3
    x = np.append(x[x.view(np.uint32) % 2**16 != 2**15], [0, np.inf, -np.inf, np.nan, -np.nan])
    found = rounded(jnp.asarray(x, np.float32), jnp.bfloat16)
    np.testing.assert_array_equal(np.float32(found), np.float32(x.astype(jnp.bfloat16)))


@pytest.mark.parametrize("axes", [(0, None), (None, 0), (0, 0)])
def test_vmap_over_maps_kernels_or_both(axes):
    x = draw(2, 2, 128, 8, 3) if axes[0] == 0 else draw(2, 128, 8, 3)
    kernel = draw(2, 16, 3, 3, 2) if axes[1] == 0 else draw(16, 3, 3, 2)

    def run(method):
        def one(x, kernel):
            return value_and_gradients(method, [x], kernel, draw(2, 128, 8, 2))

        return jax.jit(jax.vmap(one, axes))(x, kernel)

    assert_close(run("cpu"), run("plain"))
