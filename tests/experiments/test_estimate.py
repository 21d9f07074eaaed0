"""What `bench --target` does without libtpu. tests/tpu has the rest."""

import pytest

from stagejax.cli import main
from stagejax.cost.targets import Target


@pytest.mark.parametrize(
    ("name", "chips", "topology"),
    [
        ("v5e-1", 1, "v5e:2x2"),
        ("v5litepod-8", 8, "v5e:2x4"),
        ("v6e-32", 32, "v6e:4x8"),
        ("v4-8", 4, "v4:2x2x1"),
        ("v5p-64", 32, "v5p:2x4x4"),
        ("v4-256", 128, "v4:4x4x8"),
    ],
)
def test_slices_are_googles(name, chips, topology):
    assert (Target.named(name).chips, Target.named(name).topology) == (chips, topology)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target v5e-8", 'pip install "jax[tpu]"'),
        ("--target v3-8", "v4, v5e, v5p, v6e"),
        ("--target v5e-6", "one of 1, 2, 4, 8"),
        ("--target v4-1", "one of 2, 4, 8"),
        ("--target v5e-1 --devices 2", "names the devices itself"),
        ("--target v5e-1 --config.model.name=sadeh", "no network"),
        ("--dump step.txt", "goes with --target"),
    ],
)
def test_refusals(flags, message, capsys, monkeypatch):
    monkeypatch.setattr("stagejax.cost.targets._has_compiler", lambda: False)
    assert main(["bench", "--config=olsen", *flags.split()]) == 2
    assert message in capsys.readouterr().err
