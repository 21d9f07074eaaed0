import csv
import json
import pathlib
import shutil

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score, precision_score

import stagejax
from stagejax import InputError
from stagejax.cli import main
from stagejax.config import make_grid
from stagejax.config.grids import load_grid
from stagejax.data.shards import Shards
from stagejax.evaluation.nights import load_night
from stagejax.evaluation.reproduction import Reproduction
from stagejax.evaluation.sweep_tables import read_points
from stagejax.experiments import follow_ups, reproduce
from stagejax.report.papers.beside import published
from stagejax.report.papers.korkalainen import surest_epochs
from stagejax.stages import to_classes
from stagejax.system.paths import as_path
from tests.data.test_people import MAJORITY, write_source
from tests.evaluation.made_up import made_up_sweep, scored_labels

STORED_RUN = pathlib.Path(__file__).parents[1] / "release/stored/1/run"
PEOPLE = {f"{number:04d}": number for number in range(8)}


def table(folder, name):
    with open(folder / f"report/tables/{name}.csv") as file:
        return list(csv.DictReader(file))


def stand_in(monkeypatch, axes, **settings):
    """Every grid is this one of classical models, which need no compiling."""
    grid = make_grid("base", axes, settings=MAJORITY | settings, common_epochs=True)
    monkeypatch.setattr(reproduce, "load_grid", lambda _, overrides: load_grid(grid, overrides))


@pytest.mark.parametrize(
    ("paper", "jobs"), [("olsen", 32), ("korkalainen", 3), ("quino", 30), ("zhai", 136)]
)
def test_a_dry_run_lists_the_papers_jobs(manifest, tmp_path, monkeypatch, paper, jobs):
    monkeypatch.setattr(reproduce, "check_grid", lambda *_: None)  # the grids' own tests do this
    assert len(stagejax.reproduce(paper, manifest, tmp_path, dry_run=True).jobs) == jobs
    assert not list(tmp_path.iterdir())


def test_mistakes_are_named(manifest, tmp_path):
    for paper, grids, message in (
        ("walch", (), "no paper 'walch'"),
        ("olsen:hr", (), "no variant 'hr'"),
        ("zhai", ["tasks"], "no grid 'tasks'"),
    ):
        with pytest.raises(InputError, match=message):
            stagejax.reproduce(paper, manifest, tmp_path, grids=grids)


def test_zhai_from_sources_to_the_report_and_again(tmp_path, monkeypatch):
    models = {
        "cnn_101": "logistic_regression",
        "lstm_51": "linear_svm",
        "random_forest": "random_forest",
    }
    axes = {
        "classes": (3,),
        "modality": {"both": {}},
        "model": {label: {"model.name": name} for label, name in models.items()},
    }
    stand_in(monkeypatch, axes, **{"model.width": 3, "data.test_fraction": 0.4})
    sex = {name: "fm"[seed % 2] for name, seed in PEOPLE.items()}
    source, work = write_source(tmp_path / "source", "mesa", PEOPLE, sex=sex), tmp_path / "work"
    stagejax.prepare(source, stagejax.get_config("base", MAJORITY), tmp_path / "shards", workers=0)
    words = [
        "reproduce",
        "zhai",
        f"--data={tmp_path}/shards",
        f"--workdir={work}",
        "--grids=zhai_tasks",
    ]
    assert main(words) == 0

    rows = {row["model"]: row for row in table(work, "task_2")}
    assert list(rows) == [*models, "ensemble: mean", "ensemble: maximum"]
    assert rows["lstm_51"]["published_accuracy"] == "76.2"
    assert rows["ensemble: mean"]["published_kappa"] == "61.9"
    files = (work / "zhai_ensembles").glob("runs/*mean*/*/predictions/*.csv")
    people = [scored_labels([load_night(as_path(file))], 3) for file in files]
    kappas = [100 * cohen_kappa_score(*pair, weights="quadratic") for pair in people]
    precisions = [precision_score(*pair, average="macro", zero_division=0) for pair in people]
    ours = rows["ensemble: mean"]
    assert float(ours["kappa"]) == pytest.approx(np.mean(kappas))
    assert float(ours["kappa_spread"]) == pytest.approx(1.96 * np.std(kappas, ddof=1) / 3**0.5)
    assert float(ours["precision"]) == pytest.approx(100 * np.mean(precisions))
    surplus = [((other == 2).sum() - (truth == 2).sum()) / 2 for truth, other in people]
    assert float(table(work, "task_2_time_deviation")[3]["rem_min"]) == pytest.approx(
        np.mean(surplus)
    )
    described = {(row["row"], row["group"]): row["n"] for row in table(work, "cohort")}
    assert (described["People", "Test"], described["sex: f", "All"]) == ("3", "4")
    text = (work / "report.html").read_text()
    assert "not the paper&#x27;s people" in text and "Unfinished: the grid zhai_baselines" in text
    assert (work / "report/figures/importance_task_2.svg").exists()

    for slow in ("ensemble", "importance"):
        monkeypatch.delattr(follow_ups, slow)
    monkeypatch.setattr(reproduce, "write_report", lambda folder: folder)
    assert main(words) == 0
    assert main([*words, "--config.data.split_seed=1"]) == 2
    assert len(Reproduction.read(as_path(work)).failures) == 3
    with pytest.raises(InputError, match="holds a reproduction of zhai"):
        stagejax.reproduce("zhai:small", source, work)


def test_korkalainens_examples_are_correctly_staged_epochs(tmp_path, monkeypatch):
    stand_in(monkeypatch, {"classes": (3,)}, **{"model.name": "random_forest", "model.width": 3})
    source, work = write_source(tmp_path / "source", "clinic", PEOPLE), tmp_path / "work"
    stagejax.prepare(source, stagejax.get_config("base", MAJORITY), tmp_path / "shards", workers=0)
    report = stagejax.reproduce("korkalainen", tmp_path / "shards", work).report
    assert "This is not the paper&#x27;s data" in report.read_text()
    (row,) = table(work, "agreement")
    assert float(row["train_kappa"]) > 0.3 > float(row["test_kappa"])  # a forest, on noise
    assert row["published_test_kappa"] == "0.65"

    (point,), shards = (
        read_points(as_path(work / "korkalainen_classes")),
        Shards(tmp_path / "shards"),
    )
    name, examples = surest_epochs(point, shards)
    night = load_night(point.runs[0].folder / f"predictions/{name}.csv")
    counts = shards.features([r.name for r in shards.recordings].index(name)).inputs.ravel()
    assert len(examples) == 3
    for stage, signal in examples.items():
        right = (to_classes(night.reference.stages, 3) == stage) & (
            night.prediction.labels == stage
        )
        surest = np.where(right, night.prediction.probabilities[:, stage], 0)
        assert signal[0] in counts[surest == surest.max()]


def made_up_reproduction(folder, paper, grid, points):
    nights = made_up_sweep(folder / grid, points, seeds=(0,))
    for run in (folder / grid).glob("p*/*"):
        for name in ("config.json", "model.npz"):
            shutil.copy(STORED_RUN / name, run)
        results = json.loads((run / "results.json").read_text())
        (run / "results.json").write_text(json.dumps({**results, "step": 2}))
    Reproduction(paper, [], {}, [grid], {}).write(as_path(folder))
    stagejax.write_report(folder)
    return nights


def test_quinos_spread_is_over_folds(tmp_path):
    nights = made_up_reproduction(tmp_path, "quino", "quino_windows", {"a": {"input": "c05"}})
    kappas = [cohen_kappa_score(*scored_labels(nights["a", fold, 0], 4)) for fold in (0, 1)]
    (row,) = table(tmp_path, "table_1")
    found = [float(row[key]) for key in ("kappa", "kappa_spread", "published_kappa_spread")]
    assert found == pytest.approx([np.mean(kappas), np.std(kappas, ddof=1), 0.009])


def test_olsens_table_is_over_nights(tmp_path):
    points = {"a": {"modality": "both"}}
    nights = made_up_reproduction(tmp_path, "olsen", "olsen_modalities", points)
    pairs = [scored_labels([night], 4) for fold in (0, 1) for night in nights["a", fold, 0]]
    errors = [((other > 0).sum() - (truth > 0).sum()) / 2 for truth, other in pairs]
    (row,) = table(tmp_path, "table_3")
    assert float(row["kappa"]) == pytest.approx(np.mean([cohen_kappa_score(*p) for p in pairs]))
    (row,) = table(tmp_path, "table_3_errors")
    assert float(row["total_sleep_min"]) == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert (row["published_as"], row["published_total_sleep_min"]) == ("paper: Health", "49.2")
    assert published("olsen", cohort="STAGES PSG", modality="both")["kappa"] == "0.64±0.09"
