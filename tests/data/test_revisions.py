import dataclasses
import json
import shutil

import numpy as np
import pytest

import stagejax
from stagejax import InputError
from stagejax.data.cohort import open_cohort
from stagejax.data.shards import Shards
from stagejax.frontends import RECIPES
from tests.tiny import tiny_config


@pytest.fixture
def revise(monkeypatch):
    """Plays a later release, in which watch_counts gives twice the values."""
    old = RECIPES["watch_counts"]

    def doubled(recording):
        values, present = old.compute(recording)
        return 2 * values, present

    new = dataclasses.replace(old, compute=doubled, revision=old.revision + 1)
    return lambda: monkeypatch.setitem(RECIPES, "watch_counts", new)


def test_older_shards_are_refused_and_prepare_renews_them(manifest, shards, tmp_path, revise):
    copy = shutil.copytree(shards, tmp_path / "shards")
    revise()
    with pytest.raises(InputError, match=r"revision \d+ of watch_counts.*prepare` again"):
        open_cohort(copy, tiny_config())
    stagejax.prepare(manifest, tiny_config(), copy, workers=0)
    old, new = Shards(shards), open_cohort(copy, tiny_config()).shards
    assert old.features(0).inputs[..., -1].any()
    np.testing.assert_allclose(
        new.features(0).inputs[..., -1], 2 * old.features(0).inputs[..., -1], atol=1e-6
    )


def test_an_older_run_and_its_export_are_refused(trained, tmp_path, revise):
    stagejax.export(trained, tmp_path, stablehlo=False)
    revise()
    for folder in (trained, tmp_path):
        with pytest.raises(InputError, match=r"revision \d+ of watch_counts.*train it again"):
            stagejax.load_run(folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stored: stored["revisions"].update(watch_hr=99), "revision 99 of watch_hr"),
        (lambda stored: stored["config"]["model"].update(heads=4), r"not know \(model\.heads"),
    ],
)
def test_a_run_from_a_later_release_asks_for_an_upgrade(trained, tmp_path, change, message):
    stored = json.loads((trained / "config.json").read_text())
    change(stored)
    (tmp_path / "config.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=f"{message}.*Upgrade"):
        stagejax.load_run(tmp_path)
