import json
import os
import subprocess
import sys
from unittest import mock

import jax
import pytest

import stagejax
from stagejax.runtime import joining, loopback
from tests.launch.cluster import LAUNCH, free_port
from tests.tiny import tiny_config, tiny_flags


def test_a_host_of_a_slice_that_has_not_joined_is_refused(shards, trained, tmp_path, monkeypatch):
    monkeypatch.setattr(jax, "process_count", lambda: 4)
    with pytest.raises(stagejax.InputError, match="one of 4 hosts"):
        stagejax.train(tiny_config(), shards, tmp_path)
    with pytest.raises(stagejax.InputError, match="one of 4 hosts"):
        stagejax.evaluate(trained, out=tmp_path)
    assert not list(tmp_path.iterdir())


def start(module, *words, **environment):
    return subprocess.Popen(
        [sys.executable, "-m", f"tests.runtime.{module}", *words],
        cwd=LAUNCH.parent,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def outputs(*processes):
    try:
        said = [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), said
    return said


def test_a_lone_host_of_a_slice_is_refused_and_exits(shards, trained, tmp_path):
    places = [f"--data={shards}", f"--workdir={tmp_path}"]
    commands = [
        ["train", *tiny_flags(), *places],
        ["sweep", *tiny_flags(), *places],
        ["bench", *tiny_flags()],
        ["evaluate", str(trained), f"--out={tmp_path}"],
        ["evaluate", str(trained), f"--out={tmp_path}", "--step=latest"],
    ]
    ((statuses, errors),) = outputs(start("lone_host", json.dumps(commands)))
    assert json.loads(statuses) == [2] * len(commands)
    assert errors.count("waiting for the other hosts") == len(commands)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="CPU processes get no cache there")
def test_process_0_uses_no_cache_that_the_other_lacks(tmp_path):
    def hits(**others_own):
        port, home = str(free_port()), {"XDG_CACHE_HOME": str(tmp_path)}
        first = start("caching_host", port, "0", **home)
        second = start("caching_host", port, "1", **home, **others_own)
        return [printed.strip() for printed, _ in outputs(first, second)]

    assert hits()[0] == "True"
    assert hits(JAX_COMPILATION_CACHE_DIR=str(tmp_path / "apart")) == ["False", "False"]
    assert not list(tmp_path.rglob(".*"))


def test_processes_join_from_different_places_in_the_source():
    port, program = free_port(), "from stagejax.runtime import joining; joining.join_processes"
    commands = ("\n" * me + f"{program}('127.0.0.1:{port}', 2, {me})" for me in (0, 1))
    outputs(*(subprocess.Popen([sys.executable, "-c", command]) for command in commands))


def test_joining_goes_on_if_jaxlib_drops_its_private_function(monkeypatch):
    monkeypatch.delattr(sys.modules["jaxlib._jax"], "make_gloo_tcp_collectives")
    monkeypatch.setenv("no_grpc_proxy", "")
    with (
        mock.patch.object(joining, "_join") as join,
        mock.patch.object(loopback, "logger") as logger,
    ):
        joining.join_processes("127.0.0.1:1234", 2, 1)
    assert join.call_args.kwargs["coordinator_bind_address"] == "127.0.0.1:1234"
    assert "beyond loopback" in logger.warning.call_args.args[0]
