import runpy

import pytest

import stagejax
from stagejax.config.grids import load_grid
from stagejax.config.loading import PRESETS
from stagejax.frontends import channel_names


def with_variants(pattern):
    return [
        f"{path.stem}:{variant}".rstrip(":")
        for path in sorted(PRESETS.glob(pattern))
        for variant in ("", *runpy.run_path(str(path)).get("VARIANTS", ()))
    ]


@pytest.mark.parametrize("name", with_variants("*.py") + with_variants("grids/*.py"))
def test_everything_built_in_passes_a_dry_run(manifest, tmp_path, name):
    jobs = stagejax.sweep(name, manifest, tmp_path, dry_run=True, devices=1).jobs
    assert set(jobs.values()) == {"to do"}
    assert len({path.split("/")[1] for path in jobs}) == len(load_grid(name).points)


@pytest.mark.parametrize("path", sorted(PRESETS.glob("grids/*.py")), ids=lambda path: path.stem)
def test_a_grid_gives_its_command_and_has_a_small_variant(path):
    module = runpy.run_path(str(path))
    assert f"stagejax sweep --config={path.stem} " in module["__doc__"]
    assert load_grid(f"{path.stem}:small").points
    assert not (PRESETS / path.name).exists()  # it would hide the preset


def table(grid, *keys):
    return [tuple(point.config[key] for key in keys) for point in load_grid(grid).points]


def test_olsens_table_4():
    found = table("olsen_segments", "segment.epochs", "train.batch_size", "model.depth")
    assert found == [(1, 2048, 5), (8, 256, 5), (32, 64, 6), (256, 8, 8), (1024, 2, 10)]


def test_olsens_table_2():
    found = table("olsen_frontends", "model.width", "model.depth")
    assert found == [(16, 5), (6, 15), (16, 10), (16, 5), (6, 15), (16, 10), (16, 12), (16, 5)]


def test_quinos_windows_and_folds(manifest, tmp_path):
    found = table("quino_windows", "segment.epochs", "segment.spacing", "train.batch_size")
    assert found[:5] == [(1200, 1, 8), (120, 1, 32), (60, 1, 64), (2, 1, 1024), (4, 30, 1024)]
    jobs = stagejax.sweep("quino_windows", manifest, tmp_path, dry_run=True, devices=1).jobs
    assert [path for path in jobs if "c05" in path] == [
        f"runs/input=c05/fold{fold}-seed42" for fold in range(5)
    ]


def test_zhais_table_5():
    widths = {
        (point.labels["modality"], point.labels["model"]): len(
            channel_names(point.config.frontend.inputs)
        )
        for point in load_grid("zhai_tasks").points
    }
    modalities = ("counts", "hrv", "both")
    assert [widths[modality, "lstm_51"] for modality in modalities] == [1, 8, 9]
    assert [widths[modality, "linear_svm"] for modality in modalities] == [370, 30, 400]


def test_a_small_grid_runs(manifest, tmp_path):
    stagejax.prepare(manifest, "zhai:sadeh", tmp_path / "shards", workers=0)
    swept = stagejax.sweep("zhai_baselines:small", tmp_path / "shards", tmp_path / "sweep")
    accuracy = {row["model"]: row["accuracy"] for row in swept.summary}
    assert not swept.errors and len(accuracy) == 4
    assert accuracy["always_sleep"] + accuracy["always_wake"] == pytest.approx(1)
