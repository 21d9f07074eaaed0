"""Runs commands on a stand-in for one host of a slice, whose backend waits for the others.

python -m tests.runtime.lone_host COMMANDS_AS_JSON
"""

import json
import sys
import threading

import jax
from jax.extend.backend import register_backend_factory

from stagejax.cli import main
from stagejax.runtime import slices

if __name__ == "__main__":
    register_backend_factory("tpu", threading.Event().wait)  # in place of the one that loads libtpu
    jax.config.update("jax_platforms", "tpu,cpu")
    slices._PATIENCE_S = 0.1
    print(json.dumps([main(words) for words in json.loads(sys.argv[1])]))
