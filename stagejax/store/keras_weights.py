"""Reads the weights of Olsen's network from Keras's HDF5 format, as its authors publish them.

Keras itself matches layers by their order, and their names tell only what was built before them.
"""

import json
import logging
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from flax import traverse_util

from stagejax.errors import InputError
from stagejax.system.paths import Path, failure_reason

logger = logging.getLogger(__name__)

_NORM = {
    "gamma": ("params", "scale"),
    "beta": ("params", "bias"),
    "moving_mean": ("batch_stats", "mean"),
    "moving_variance": ("batch_stats", "var"),
}
_LINEAR = {"kernel": ("params", "kernel"), "bias": ("params", "bias")}
_REMEDY = "Give the authors' model-best.h5 with --config=olsen:released, or the config that fits it"


def read_unet(path: Path, shapes: dict[str, Any]) -> dict[str, Any]:
    """Variables like `shapes`, unless any layer of the file differs from its place in them."""
    wanted = traverse_util.flatten_dict(shapes, sep="/")
    modules = list(_modules(sum(name.startswith("encoder_") for name in shapes["params"]["unet"])))
    found: dict[str, np.ndarray] = {}
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            layers = _layers(path, file)
            for number, (module, (name, weights)) in enumerate(zip(modules, layers, strict=False)):
                found |= _read_layer(
                    f"{path}, layer {number + 1} ({name})", module, weights, wanted
                )
            _warn_of_activations(path, file)
    except (OSError, KeyError) as error:
        cause = f"cannot be read as Keras's HDF5 ({failure_reason(error)})"
        raise InputError(path, cause, "Check the path, and that it was downloaded whole") from error
    if len(layers) != len(modules):
        cause = f"expected {len(modules)} layers with weights, received {len(layers)}"
        raise InputError(path, cause, _REMEDY)
    return traverse_util.unflatten_dict(found, sep="/")


def _modules(depth: int) -> Iterator[str]:
    """Ours, in the order of Keras's layers."""
    names = [name for m in range(depth) for name in (f"encoder_{m}", f"down_{m}")] + ["bottom"]
    names += [name for m in reversed(range(depth)) for name in (f"up_{m}", f"decoder_{m}")]
    for name in names:
        yield f"unet/{name}" if name.startswith(("down", "up")) else f"unet/{name}/convolution"
        yield f"unet/{name}/norm"
    yield from ("classifier/steps", "classifier/epochs", "classifier/logits")


def _layers(path: Path, file: h5py.File) -> list[tuple[str, dict[str, h5py.Dataset]]]:
    root = file.get("model_weights", file)  # a whole model, or only its weights
    if "layer_names" not in root.attrs:
        remedy = 'Have Keras write it with model.save("NAME.h5"), not as .weights.h5 or .keras'
        raise InputError(path, "does not list a Keras model's layers", remedy)
    layers = []
    for name in _texts(root.attrs["layer_names"]):
        keys = _texts(root[name].attrs["weight_names"])
        weights = {key.rpartition("/")[2].partition(":")[0]: root[name][key] for key in keys}
        layers += [(name, weights)] if weights else []
    return layers


def _read_layer(
    source: str, module: str, weights: dict[str, h5py.Dataset], wanted: dict[str, Any]
) -> dict[str, np.ndarray]:
    roles = _NORM if module.endswith("/norm") else _LINEAR
    paths = {role: f"{collection}/{module}/{leaf}" for role, (collection, leaf) in roles.items()}
    expected = {role: wanted[path].shape for role, path in paths.items()}
    received = {role: tuple(values.shape) for role, values in weights.items()}
    transposed = module.startswith("unet/up_") and roles is _LINEAR
    if transposed:  # Keras has its outputs before its inputs
        *cell, inputs, outputs = expected["kernel"]
        expected["kernel"] = (*cell, outputs, inputs)
    if module.startswith("classifier/") and len(received.get("kernel", ())) == 3:
        expected["kernel"] = (1, *expected["kernel"])  # a dense layer as a convolution of one tap
    if received != expected:
        cause = f"expected {module} with {_listed(expected)}, received {_listed(received)}"
        raise InputError(source, cause, _REMEDY)
    found = {}
    for role, path in paths.items():
        values = weights[role][()]
        usable = values.dtype.kind == "f" and np.isfinite(values).all()
        if not usable or (role == "moving_variance" and (values < 0).any()):
            raise InputError(source, f"its {role} has impossible values", "Download it again")
        values = values.swapaxes(2, 3) if transposed and role == "kernel" else values
        found[path] = values.reshape(wanted[path].shape).astype(np.float32)
    return found


def _warn_of_activations(path: Path, file: h5py.File) -> None:
    """Shapes cannot tell them, but the file of a whole model names them."""
    try:
        layers = json.loads(file.attrs["model_config"])["config"]["layers"]
        named = {str(layer["config"].get("activation", "linear")) for layer in layers[:-1]}
    except (KeyError, TypeError, ValueError):
        return
    if others := sorted(name for name in named if name != "linear" and "gelu" not in name.lower()):
        logger.warning("%s names %s where this network has GELU", path, ", ".join(others))


def _texts(values: Any) -> list[str]:
    return [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values]


def _listed(shapes: dict[str, tuple]) -> str:
    return ", ".join(f"{role} {list(shape)}" for role, shape in shapes.items())
