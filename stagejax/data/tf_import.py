"""Imports TensorFlow late and quietly, and keeps it off the accelerators."""

import contextlib
import functools
import os
from typing import Any

from stagejax.system.muting import STDERR, muted


@functools.cache
def tensorflow() -> Any:
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") == "1":  # importing JAX sets it to 1
        os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    with muted(STDERR):  # TensorFlow's first lines come before any log level applies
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
