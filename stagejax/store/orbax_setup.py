"""Sets Orbax up for a state of NumPy arrays that one process writes, whichever it is."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
import tensorstore as ts
from orbax.checkpoint import future, type_handlers

from stagejax.system.paths import Path


def checkpoint_manager(folder: Path, **options: Any) -> ocp.CheckpointManager:
    """Returns an asynchronous manager of the items `state` and `progress`.

    It involves no other host. The state is replicated, so one host has all of it, and at Orbax's
    barriers the others would be left waiting when that one fails.
    """
    # Orbax reports through absl, at length, what our callers turn into one message.
    logging.getLogger("absl").setLevel(logging.CRITICAL)
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    arrays = type_handlers.create_type_handler_registry((np.ndarray, _ArrayHandler()))
    handlers = {
        "state": ocp.PyTreeCheckpointHandler(
            multiprocessing_options=alone, type_handler_registry=arrays
        ),
        "progress": ocp.JsonCheckpointHandler(multiprocessing_options=alone),
    }
    settings = ocp.CheckpointManagerOptions(
        multiprocessing_options=alone,
        # Or it announces its folders through JAX's coordinator, under keys that other hosts use.
        async_options=ocp.AsyncOptions(create_directories_asynchronously=False),
        lightweight_initialize=True,
        **options,
    )
    return ocp.CheckpointManager(folder, options=settings, item_handlers=handlers)


class _ArrayHandler(type_handlers.NumpyHandler):
    """Stores what Orbax's own handler does, which writes nothing in any process but the first.

    A failure is raised only once every read or write has ended, or each of the others would go on
    to complain that its event loop is closed.
    """

    async def serialize(self, values: Sequence, infos: Sequence, args: Any = None) -> list:
        return [future.CommitFutureAwaitingContractedSignals(self._write(values, infos))]

    async def deserialize(self, infos: Sequence, args: Any = None) -> list:
        read = super().deserialize
        return [array for (array,) in await _all([read([info]) for info in infos])]

    async def _write(self, values: Sequence[np.ndarray], infos: Sequence) -> None:
        async def write(value: np.ndarray, info: Any) -> None:
            await info.await_path_creation()
            shapes = value.shape, value.shape
            spec = type_handlers.get_json_tspec_write(info, True, *shapes, value.dtype, 0)
            array = await ts.open(spec, create=True, context=info.ts_context, transaction=whole)
            await array.write(value, can_reference_source_data_indefinitely=True)

        whole = ts.Transaction(atomic=True)
        await _all(list(map(write, values, infos)))
        await whole.commit_async()


async def _all(jobs: list) -> list:
    results = await asyncio.gather(*jobs, return_exceptions=True)
    for error in (result for result in results if isinstance(result, BaseException)):
        raise error
    return results
