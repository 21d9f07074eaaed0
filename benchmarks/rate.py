"""The operations in Olsen's train step, and how long they take at this machine's best rate.

python -m benchmarks.rate

Only matrix products and convolutions are counted, a multiplication and an addition as two.
"""

import math
import time
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

from stagejax.models import build_model


def _operations(jaxpr: Any) -> int:
    """Of the parts that lead to a result."""
    jaxpr, _ = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))
    total = 0
    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        operands = [variable.aval for variable in equation.invars]
        if name == "dot_general":
            contracted = [operands[0].shape[axis] for axis in params["dimension_numbers"][0][0]]
            total += 2 * equation.outvars[0].aval.size * math.prod(contracted)
        elif name == "conv_general_dilated":
            features = operands[1].shape[params["dimension_numbers"].rhs_spec[0]]
            total += 2 * equation.outvars[0].aval.size * operands[1].size // features
        else:
            total += params.get("length", 1) * sum(map(_operations, jaxprs_in_params(params)))
    return total


def step_operations(convolution: str) -> int:
    model = build_model(
        {"name": "unet", "convolution": convolution}, classes=4, segment_epochs=1024
    )
    inputs = jax.ShapeDtypeStruct((2, 1024, 30, 64, 2), np.float32)
    variables = jax.eval_shape(model.init, jax.random.key(0), inputs)

    def loss(params: Any, statistics: Any, inputs: jax.Array) -> jax.Array:
        variables = {"params": params, "batch_stats": statistics}
        return model.apply(variables, inputs, train=True, mutable=["batch_stats"])[0].sum()

    traced = jax.make_jaxpr(jax.grad(loss))(variables["params"], variables["batch_stats"], inputs)
    return _operations(traced.jaxpr)


def product_rate(size: int = 2048) -> float:
    """Operations a second, in the best of ten large float32 products."""
    matrix, square = jax.numpy.ones((size, size)), jax.jit(lambda x: x @ x)
    seconds = []
    for _ in range(10):
        start = time.perf_counter()
        square(matrix).block_until_ready()
        seconds.append(time.perf_counter() - start)
    return 2 * size**3 / min(seconds)


def main() -> None:
    rate = product_rate()
    print(f"A large matrix product runs at {rate / 1e9:.0f} GFLOP/s")
    for label, convolution in (("Direct sums, as in Keras", "plain"), ("stagejax", "cpu")):
        count = step_operations(convolution)
        print(f"{label:<26}{count / 1e9:6,.0f} GFLOP, {count / rate:.2f} s at that rate")


if __name__ == "__main__":
    main()
