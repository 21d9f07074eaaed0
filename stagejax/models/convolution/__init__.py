"""Convolution over `[batch, step, bin, channel]` with stride 1 and same padding.

XLA's own is right for GPUs and TPUs. On a CPU its kernel gradient runs at a tenth of the machine's
rate, so there a tuned one takes over, which gives the same results to float32 rounding.

The convolution and its gradients are JAX primitives. So the choice is made when a program is
lowered, only the chosen code is ever traced, and `vmap` merely lengthens the batch.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from stagejax.models.convolution import tuned
from stagejax.models.convolution.geometry import Geometry, Maps
from stagejax.models.pairs import pair, plain_shape, unpair


def convolve(
    parts: Sequence[jax.Array],
    kernel: jax.Array,
    bias: jax.Array,
    *,
    dilation: int = 1,
    paired: bool = False,
    method: str = "auto",
) -> jax.Array:
    """Convolves the maps `parts`, joined on channels. The result has their dtype.

    Args:
        parts: Each `[batch, step, bin, channel]`, or each paired as `models.pairs` describes. The
            tuned method never builds a large join.
        kernel: Float32 `[step, bin, channel, feature]`.
        bias: Float32 `[feature]`.
        dilation: Along steps.
        paired: Whether the result is.
        method: "xla", "tuned", or "auto": tuned when lowered for a CPU, otherwise XLA's. Only "xla"
            has forward-mode and higher derivatives.
    """
    geometry = Geometry.same_padding(kernel.shape, dilation, paired)
    if method == "xla":
        return _xla_forward(geometry, kernel, bias, *parts)[0]
    return _convolve(geometry, method, kernel, bias, *parts)


def _xla_forward(geometry: Geometry, kernel: jax.Array, bias: jax.Array, *parts: jax.Array) -> Maps:
    x, dilation = lax.concatenate(list(map(unpair, parts)), 3), (geometry.step_offsets.step, 1)
    y = lax.conv_general_dilated(
        x, kernel.astype(x.dtype), (1, 1), "SAME", None, dilation, ("NHWC", "HWIO", "NHWC")
    )
    y = (y + bias).astype(x.dtype)
    return (pair(y) if geometry.paired else y,)


def _xla_backward(geometry: Geometry, dy: jax.Array, kernel: jax.Array, *parts: jax.Array) -> Maps:
    bias = jnp.zeros(kernel.shape[3], kernel.dtype)
    return jax.vjp(functools.partial(_xla_forward, geometry), kernel, bias, *parts)[1]((dy,))


def _primitive(name: str, shapes: Callable, for_cpu: Callable, for_others: Callable) -> Primitive:
    def lowering(automatic: Callable) -> Callable:
        def compute(*arrays: jax.Array, geometry: Geometry, method: str) -> Maps:
            return (for_cpu if method == "tuned" else automatic)(geometry, *arrays)

        return mlir.lower_fun(compute, multiple_results=True)

    def bind(*arrays: jax.Array, geometry: Geometry, method: str) -> Maps:
        return primitive.bind(*arrays, geometry=geometry, method=method)

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(jax.jit(bind, static_argnames=("geometry", "method")))
    primitive.def_abstract_eval(lambda *arrays, geometry, method: shapes(geometry, *arrays))
    mlir.register_lowering(primitive, lowering(for_cpu), platform="cpu")
    mlir.register_lowering(primitive, lowering(for_others))
    batching.primitive_batchers[primitive] = functools.partial(_map_in_turn, primitive)
    return primitive


def _map_in_turn(primitive: Primitive, arrays: Maps, axes: Sequence, **params: Any) -> tuple:
    mapped = {
        i: jnp.moveaxis(arrays[i], axis, 0) for i, axis in enumerate(axes) if axis is not None
    }

    def one(slices: dict[int, jax.Array]) -> Maps:
        return primitive.bind(*(slices.get(i, x) for i, x in enumerate(arrays)), **params)

    results = lax.map(one, mapped)
    return results, [0] * len(results)


def _map_as_batch(arrays: Maps, axes: Sequence, **params: Any) -> tuple:
    if axes[0] is not None or axes[1] is not None or None in axes[2:]:
        return _map_in_turn(_forward, arrays, axes, **params)
    parts = [jnp.moveaxis(x, axis, 0) for x, axis in zip(arrays[2:], axes[2:], strict=True)]
    (y,) = _forward.bind(*arrays[:2], *(lax.collapse(x, 0, 2) for x in parts), **params)
    return [y.reshape(*parts[0].shape[:2], *y.shape[1:])], [0]


def _result(geometry: Geometry, kernel: Any, bias: Any, x: Any, *others: Any) -> list:
    batch, steps, bins, _ = plain_shape(x)
    middle = (steps // 2, bins, 2) if geometry.paired else (steps, bins)
    return [x.update(shape=(batch, *middle, kernel.shape[3]))]


_forward = _primitive("convolve", _result, tuned.forward, _xla_forward)
_backward = _primitive(
    "convolve_gradients",
    lambda _, dy, kernel, *parts: [kernel, kernel.update(shape=kernel.shape[3:]), *parts],
    tuned.backward,
    _xla_backward,
)
batching.primitive_batchers[_forward] = _map_as_batch


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _convolve(geometry: Geometry, method: str, *arrays: jax.Array) -> jax.Array:
    return _forward.bind(*arrays, geometry=geometry, method=method)[0]


def _convolve_and_save(geometry: Geometry, method: str, *arrays: jax.Array) -> tuple:
    kernel, _, *parts = arrays
    return _convolve(geometry, method, *arrays), (kernel, *parts)


def _gradients(geometry: Geometry, method: str, saved: Maps, dy: jax.Array) -> Maps:
    return tuple(_backward.bind(dy, *saved, geometry=geometry, method=method))


_convolve.defvjp(_convolve_and_save, _gradients)
