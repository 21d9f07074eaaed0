"""`export`: a run as a small folder that stands alone, with a model card and StableHLO."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stagejax.frontends import input_shape
from stagejax.runs.ensemble import EnsembleRun, combine_probabilities
from stagejax.runs.loading import load_run
from stagejax.runs.model_card import model_card
from stagejax.runs.network import NetworkRun
from stagejax.runs.run import Run
from stagejax.system.paths import Path, PathLike, as_path, filling, write_atomic

logger = logging.getLogger(__name__)

STABLEHLO = "model.stablehlo"


def export(
    run: PathLike | Run,
    out: PathLike,
    *,
    step: int | str = "best",
    stablehlo: bool = True,
    trust_code: bool = False,
) -> Path:
    """Writes a folder that `load_run` and `predict --model` take, naming no path and no person."""
    loaded = run if isinstance(run, Run) else load_run(run, step, trust_code=trust_code)
    with filling(folder := as_path(out)):
        program = _serialize(loaded) if stablehlo else None
        if program is not None:
            write_atomic(folder / STABLEHLO, program)
        write_atomic(folder / "README.md", model_card(loaded, stablehlo=program is not None))
        loaded.copy_to(folder, portable=True)
    return folder


def _serialize(run: Run) -> bytes | None:
    """One segment's (inputs, present) to its probabilities, weights and normalisation included."""
    portable = run.with_settings({"model.convolution": "plain"})
    members = portable.members if isinstance(portable, EnsembleRun) else [portable]
    networks = [member for member in members if isinstance(member, NetworkRun)]
    if (
        len(networks) < len(members)
        or len({(n.scorer.inputs, n.scorer.pattern) for n in networks}) > 1
    ):
        logger.warning("no StableHLO: it needs networks that all take the same segments")
        return None

    def probabilities(inputs: jax.Array, present: jax.Array) -> Any:
        each = [
            n.scorer.segment_probabilities(
                (n.variables, n.info.normalization.arrays()), (inputs, present)
            )
            for n in networks
        ]
        return combine_probabilities(jnp.stack(each), run.info.combine)

    scorer = networks[0].scorer
    epochs = scorer.pattern.epochs + 2 * scorer.pattern.context
    exporter = jax.export.export(jax.jit(probabilities), platforms=("cpu", "cuda", "tpu"))
    shapes = (
        jax.ShapeDtypeStruct((epochs, *input_shape(scorer.inputs)), np.float32),
        jax.ShapeDtypeStruct((epochs, len(scorer.inputs)), bool),
    )
    with _without_source_locations():
        return bytes(exporter(*shapes).serialize())


@contextlib.contextmanager
def _without_source_locations() -> Iterator[None]:
    """They would put the paths of the user's machine into the program."""
    option = "jax_traceback_in_locations_limit"
    before = jax.config.values[option]
    jax.config.update(option, 0)
    try:
        yield
    finally:
        jax.config.update(option, before)
