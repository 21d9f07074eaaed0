"""Needs libtpu and no network: `make tpu-check` runs it, and `make test` does not."""

import json
import pathlib
import socket

import jax
import jax.numpy as jnp
import pytest

from stagejax.cli import main
from stagejax.cost.cycles import count_cycles
from stagejax.cost.targets import Target
from stagejax.models import MODELS
from tests.tiny import tiny_flags

_ONE_LEVEL = "model.depth=1 segment.epochs=4 train.batch_size=1"
SMALL = {
    "unet": f"olsen {_ONE_LEVEL}",
    "unet_1d": f"olsen:ppg_raw {_ONE_LEVEL}",
    "sleep_ppg_net": f"quino {_ONE_LEVEL} model.width=2",
    "cnn_gru": "korkalainen model.width=4 segment.epochs=4 train.batch_size=2",
    "window_cnn": "zhai:cnn_101 train.batch_size=8 evaluate.segment_epochs=8",
    "window_lstm": "zhai:lstm_101 model.window=5 train.batch_size=8",
    "dilated": "watch model.depth=2 segment.epochs=512 train.batch_size=1",
    "recurrent": "watch:recurrent train.batch_size=1",
}


@pytest.fixture(autouse=True)
def no_network():
    assert socket.if_nameindex() == [(1, "lo")], "run these with make tpu-check"


def bench(settings, *flags):
    preset, *pairs = settings.split()
    # Few segments a call, or inference would compile for as long as at full size.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stagejax.runs.inference._EPOCHS_PER_CALL", 1)
        return main(["bench", f"--config={preset}", *(f"--config.{p}" for p in pairs), *flags])


def on_chip(*shape, target="v5e-1"):
    sharding = jax.sharding.SingleDeviceSharding(Target.named(target).devices()[0])
    return jax.ShapeDtypeStruct(shape, jnp.bfloat16, sharding=sharding)


def test_every_family_is_here():
    assert set(MODELS) <= set(SMALL)


@pytest.mark.parametrize("name", SMALL)
def test_the_step_and_the_inference_compile(name, tmp_path, capsys):
    flags = "--target=v5e-1", "--json", f"--dump={tmp_path}/step"
    assert bench(f"{SMALL[name]} model.dtype=bfloat16", *flags) == 0
    found, program = json.loads(capsys.readouterr().out), (tmp_path / "step").read_text()
    assert 0 < found["inference"]["estimated_cycles"] < found["estimated_cycles"]
    assert found["estimated_step_seconds"] == found["estimated_cycles"] / 1.5e9
    # The weights and the optimizer's moments, in float32.
    assert 8 * found["parameters"] < found["peak_memory_bytes"] < 1e9
    assert not any("while" in kind for kind in found["unestimated_operations"])
    folded = name in ("unet", "unet_1d", "sleep_ppg_net", "cnn_gru")
    assert ("kernels/tpu/rows.py" in program) == folded
    assert "kernels/cpu" not in program


def test_a_slice_of_several_hosts_sums_its_gradients(capsys):
    assert bench("zhai:cnn_101 evaluate.segment_epochs=8", "--target=v5e-16") == 0
    said = capsys.readouterr().out
    assert "on 16 x TPU v5 lite" in said and "not timings" in said and "all-reduce" in said


@pytest.mark.parametrize(
    ("target", "chips", "teraflops"),
    [("v4-16", 8, 275), ("v5e-8", 8, 197), ("v5p-8", 4, 459), ("v6e-4", 4, 918)],
)
def test_a_large_product_is_near_the_published_rate(target, chips, teraflops):
    chosen, x = Target.named(target), on_chip(8192, 8192, target=target)
    cycles = count_cycles(jax.jit(jnp.matmul).lower(x, x).compile().as_text()).total
    assert len(chosen.devices()) == chips
    assert 0.6 < 2 * 8192**3 / (cycles / chosen.chip.clock_hz) / (teraflops * 1e12) < 1


def test_the_host_is_set_beside_the_slice(capsys):
    shards = pathlib.Path(__file__).parents[1] / "release/stored/1/shards"
    flags = [*tiny_flags(), "--host", f"--data={shards}", "--steps=1", "--target=v5e-4"]
    assert main(["bench", *flags]) == 0
    said = capsys.readouterr().out
    assert "the host's loop for 4 x cpu" in said and "times the chips' estimated step" in said


def test_a_loop_counts_once_for_each_trip():
    def cycles(trips):
        def loop(x):
            return jax.lax.scan(lambda y, _: (jnp.tanh(y @ x), None), x, length=trips)[0]

        return count_cycles(jax.jit(loop).lower(on_chip(512, 512)).compile().as_text()).total

    assert cycles(1000) == pytest.approx(10 * cycles(100), rel=0.02)


def test_a_config_that_does_not_fit_gets_advice(capsys):
    assert bench("zhai:cnn_101 train.batch_size=2097152", "--target=v5e-1") == 2
    said = capsys.readouterr().err
    assert "does not fit a v5e chip" in said and "--config.train.accumulate=2" in said
