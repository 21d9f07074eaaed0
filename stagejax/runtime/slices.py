"""Starts a TPU without waiting for ever for the other hosts of its slice."""

import contextlib
import threading

import jax

from stagejax.errors import InputError

_PATIENCE_S = 60  # after which JAX itself suspects missing hosts, but only warns


def start_tpu() -> None:
    """Call it before anything that starts JAX's backend, even `jax.process_count()`.

    A slice's backend comes up only once every host has started it. Nothing on the machine says
    whether there are other hosts, short of asking the cloud's metadata server.
    """
    platforms = jax.config.values["jax_platforms"] or ""  # JAX sets it where it finds TPU chips
    if "tpu" not in platforms.split(",") or jax.distributed.is_initialized():
        return
    # The wait cannot be interrupted, so it is left to a thread that the process can abandon.
    starting = threading.Thread(target=_start, daemon=True)
    starting.start()
    starting.join(_PATIENCE_S)
    if starting.is_alive():
        raise InputError(
            "--distributed",
            f"is not given, and the TPU has not started in {_PATIENCE_S} s: "
            "it seems to be waiting for the other hosts of its slice",
            "Run the command on every host with --distributed, as launch/tpu.sh does; "
            "or set JAX_PLATFORMS=cpu to use this host alone",
        )


def _start() -> None:
    with contextlib.suppress(RuntimeError):  # the caller's next use of JAX raises it again
        jax.devices()
