"""Fine-tuning: starting from another run's weights, and freezing some of them."""

import logging
from typing import Any

from flax import traverse_util

from stagejax.errors import InputError
from stagejax.training.step import Learner, state_shapes

logger = logging.getLogger(__name__)


def fitting_weights(
    learner: Learner, source: dict[str, Any], source_name: object
) -> dict[tuple[str, ...], Any]:
    """The source's weights by path. Only classifier layers may differ, and then start anew."""
    fresh = traverse_util.flatten_dict(state_shapes(learner).variables)
    given = traverse_util.flatten_dict(source)
    misfits = [
        path
        for path in sorted(fresh.keys() | given.keys())
        if path not in fresh or path not in given or fresh[path].shape != given[path].shape
    ]
    if serious := [path for path in misfits if path[1] != "classifier"]:
        raise InputError(
            source_name,
            f"has a different network ({len(serious)} weights, first {'/'.join(serious[0])})",
            "Use its config.model and config.segment.epochs",
        )
    renewed = {path[:-1] for path in misfits}
    if renewed:
        logger.info("starting anew: %s", ", ".join(sorted("/".join(path[1:]) for path in renewed)))
    return {path: value for path, value in given.items() if path[:-1] not in renewed}


def check_frozen(learner: Learner) -> None:
    """A misspelt name would otherwise freeze nothing, silently."""
    params = state_shapes(learner).variables["params"]
    paths = [f"/{path}/" for path in traverse_util.flatten_dict(params, sep="/")]
    for name in learner.freeze:
        if not any(f"/{name}/" in path for path in paths):
            raise InputError(
                "config.train.freeze",
                f"the model has no module {name!r}",
                f"Choose from {', '.join(params)}, or a module inside one of them",
            )
