import sys
from unittest import mock

import jax
import pytest

import stagejax
from stagejax.runtime import hosts
from tests.tiny import tiny_config


def test_a_host_of_a_slice_that_has_not_joined_is_refused(shards, trained, tmp_path, monkeypatch):
    monkeypatch.setattr(jax, "process_count", lambda: 4)
    with pytest.raises(stagejax.InputError, match="one of 4 hosts"):
        stagejax.train(tiny_config(), shards, tmp_path)
    with pytest.raises(stagejax.InputError, match="one of 4 hosts"):
        stagejax.evaluate(trained, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_joining_goes_on_if_jaxlib_drops_its_private_function(monkeypatch):
    monkeypatch.delattr(sys.modules["jaxlib._jax"], "make_gloo_tcp_collectives")
    monkeypatch.setenv("no_grpc_proxy", "")
    with mock.patch.object(hosts, "_join") as join, mock.patch.object(hosts, "logger") as logger:
        hosts.join_processes("127.0.0.1:1234", 2, 1)
    assert join.call_args.kwargs["coordinator_bind_address"] == "127.0.0.1:1234"
    assert "beyond loopback" in logger.warning.call_args.args[0]
