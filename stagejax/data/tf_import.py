"""Imports TensorFlow late and quietly, and keeps it off the accelerators."""

import contextlib
import functools
import os
import tempfile
from collections.abc import Iterator
from typing import Any


@functools.cache
def tensorflow() -> Any:
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") == "1":  # importing JAX sets it to 1
        os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    with _muted_stderr():
        import tensorflow as tf

        # Too late only if the caller's own code has started TensorFlow, which is then their choice.
        with contextlib.suppress(RuntimeError):
            tf.config.set_visible_devices([], "GPU")
    return tf


@functools.cache
def tensorflow_datasets() -> Any:
    tensorflow()
    import tensorflow_datasets as tfds

    return tfds


@contextlib.contextmanager
def _muted_stderr() -> Iterator[None]:
    """TensorFlow's first lines come from C++ before any log level applies."""
    saved = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
