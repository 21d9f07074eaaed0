"""Keeps the sockets of a run on one machine off the network. The package's only patch is here."""

import functools
import ipaddress
import logging
import os
import sys
from typing import Any

import jax

logger = logging.getLogger(__name__)


def confine_if_loopback(host: str) -> bool:
    """Tells whether `host` is a loopback address, and if so has JAX listen only there."""
    try:
        if host != "localhost" and not ipaddress.ip_address(host).is_loopback:
            return False
    except ValueError:
        return False
    os.environ["no_grpc_proxy"] = host  # noqa: SIM112 (gRPC's spelling)
    if "jax_check_proxy_envs" in jax.config.values:
        jax.config.update("jax_check_proxy_envs", False)
    # Gloo listens wherever the machine's name points, and only this private function can be told
    # otherwise. It is compiled, so its signature is in its docstring.
    private: Any = sys.modules.get("jaxlib._jax")
    make: Any = getattr(private, "make_gloo_tcp_collectives", None)
    if "hostname" in str(make.__doc__):
        private.make_gloo_tcp_collectives = functools.partial(make, hostname=host)
    else:
        logger.warning("with JAX %s, CPU processes may listen beyond loopback", jax.__version__)
    return True
