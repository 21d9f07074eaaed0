import base64
import csv
import gzip
import html.parser
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from sklearn.metrics import cohen_kappa_score

from stagejax.cli import main
from stagejax.errors import InputError
from stagejax.evaluation.results import write_results
from stagejax.evaluation.spreadsheets import write_csv
from stagejax.report.night_files import write_night
from stagejax.report.reports import write_report
from stagejax.report.training_figures import write_importance_plot, write_rate_finder_plot
from stagejax.system.paths import as_path
from tests.evaluation.made_up import certain, made_up_night, made_up_sweep, scored_labels

HOSTILE = ["<script>alert(1)</script>", "=1+1", "../x", '"><img src=//x> $\\frac$ \x00']


class Parsed(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.pictures = [], [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.tags[-1:] == [("script", {"type": "application/gzip"})] and data.strip():
            self.pictures.append(gzip.decompress(base64.b64decode(data)))
        else:
            self.texts.append(data)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def figures(folder):
    names = {path.stem for path in (folder / "figures").glob("*.png")}
    assert names == {path.stem for path in (folder / "figures").glob("*.svg")}
    return names


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    shapes = [(2, 16, 2), (6, 1, 3), (1, 1, 30), None]
    nights = [
        made_up_night(seed, name=name, cohort=HOSTILE[seed % 2 * 3], shape=shape)
        for seed, (name, shape) in enumerate(zip(HOSTILE, shapes, strict=True))
    ]
    sizes = [
        {"segment_epochs": 1, "kappa": 0.2, "f1_rem": None},
        {"segment_epochs": 64, "kappa": 0.5, "f1_rem": 0.6},
    ]
    about = {"simulated": True, "split": "train", "segment_sizes": sizes}
    write_results(root / "run", nights, about)
    history = [{"step": 1, "loss": 1.0}, {"step": 2, "loss": None, "validation_loss": 0.9}]
    (root / "run/metrics.jsonl").write_text("\n".join(map(json.dumps, history)))
    (root / "run/config.json").write_text(json.dumps({"config": {"note": HOSTILE[0]}}))
    before = set(root.rglob("*"))
    page = write_report(root / "run", root / "out")
    return root, nights, Parsed(page), set(root.rglob("*")) - before


def test_a_runs_report_has_every_figure_and_the_right_numbers(run):
    root, nights, page, _ = run
    assert figures(root / "out/report") == {
        *("confusion", "spread_over_nights", "calibration", "bland_altman", "bland_altman_ahi"),
        *("segment_sizes", "learning_curves"),
    }
    kappa = cohen_kappa_score(*scored_labels(nights, 4))
    assert f"{kappa:.3f}" in page.texts
    assert any("of the train split" in text for text in page.texts)
    stored = {row["metric"]: row for row in rows(root / "out/report/tables/agreement.csv")}
    assert float(stored["kappa"]["pooled"]) == pytest.approx(kappa)
    assert len(list((root / "out/report/nights").iterdir())) == 2 * len(nights)
    assert "Simulated data" in (root / "out/report/figures/confusion.svg").read_text()


def test_the_page_needs_no_other_file(run):
    links = [v for _, tag in run[2].tags for key, v in tag.items() if key in ("src", "href")]
    assert links
    assert all(link.startswith(("data:", "#")) for link in links)


def test_hostile_names_stay_text(run):
    root, _, page, written = run
    assert all(path.is_relative_to(root / "out") for path in written)
    assert set(HOSTILE[:3]) <= set(page.texts)
    assert [tag for tag in page.tags if tag == ("script", {})] == [("script", {})]
    titles = [ElementTree.fromstring(svg).findtext("{*}text") for svg in page.pictures]
    assert titles[:3] == HOSTILE[:3]
    for path in (root / "out").rglob("*.svg"):
        assert ElementTree.parse(path).find(".//{*}script") is None
    stored = rows(root / "out/report/tables/nights.csv")
    assert [row["recording"] for row in stored[:3]] == [HOSTILE[0], "'=1+1", "../x"]


def test_no_cell_is_a_formula_and_numbers_stay_numbers(tmp_path):
    row = {"@a": "+1", "b": " =1", "c": "x;=1", "d": -1.5, "e": float("nan"), "f": "a-b"}
    write_csv(as_path(tmp_path / "a.csv"), [row])
    assert (tmp_path / "a.csv").read_text() == "'@a,b,c,d,e,f\n'+1,' =1,x;'=1,-1.5,,a-b\n"


def test_a_sweeps_report(tmp_path):
    points = {
        "short": {"size": 8, "batch": 64, "model": "a"},
        "long": {"size": 128, "batch": 4, "model": "a"},
        "<b>": {"size": 8, "batch": 64, "model": "b"},
        "begun": {"size": 8, "batch": 64, "model": "c"},
        "unfinished": {"size": 128, "batch": 4, "model": "b"},
    }
    unfinished = [("begun", 1, 0), ("unfinished", 0, 0), ("unfinished", 1, 0)]
    nights = made_up_sweep(tmp_path, points, seeds=(0,), unfinished=unfinished)
    (tmp_path / "p0/fold0-seed0/metrics.jsonl").write_text('{"step": 1, "loss": 1}\n')
    page = Parsed(write_report(tmp_path))
    made = figures(tmp_path / "report")
    assert {"trend_size", "kappa_by_point", "confusion_by_point", "learning_curves"} <= made
    assert "trend_batch" not in made
    assert [row["comparisons"] for row in rows(tmp_path / "report/tables/paired_tests.csv")] == [
        "6"
    ] * 6
    best = cohen_kappa_score(*scored_labels(nights["<b>", 0, 0] + nights["<b>", 1, 0], 4))
    assert float(rows(tmp_path / "report/tables/agreement.csv")[1]["pooled"]) == pytest.approx(best)
    assert len(page.pictures) == 6
    with pytest.raises(InputError, match="short; long"):
        write_report(tmp_path, point="unfinished")


def test_a_report_of_predictions_without_references(tmp_path, capsys):
    write_night(tmp_path, "a", certain([0, 1, 1, 3]))
    write_night(tmp_path, "b", certain([-1, -1]))
    assert main(["report", str(tmp_path), "--out", str(tmp_path / "mine.html")]) == 0
    assert capsys.readouterr().out == f"{tmp_path / 'mine.html'}\n"
    assert [row["total_sleep_min"] for row in rows(tmp_path / "mine/tables/nights.csv")] == [
        "1.5",
        "",
    ]
    write_night(tmp_path, "c", certain([0], classes=2))
    with pytest.raises(InputError, match="has 2 classes"):
        write_report(tmp_path)


def test_a_new_report_removes_the_old_ones_files_and_no_others(tmp_path, monkeypatch):
    folder = tmp_path / "nights[1]"
    for name in "abc":
        write_night(folder, name, certain([0, 1, 1, 3]), picture=False)
    write_report(folder, tmp_path / "paper.html")
    (tmp_path / "paper/nights/mine.png").touch()
    (folder / "a.csv").unlink()
    monkeypatch.setattr("stagejax.report.night_sections._FULL_SIZE_NIGHTS", 1)
    page = Parsed(write_report(folder, tmp_path / "paper.html"))
    names = {path.name for path in (tmp_path / "paper/nights").iterdir()}
    assert names == {"b.svg", "c.svg", "mine.png"} and len(page.pictures) == 2


def test_a_folder_with_nothing_to_report_is_refused(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "holds no sweep.json" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_single_plots(tmp_path):
    write_rate_finder_plot(
        tmp_path / "a.png", [1e-4, 1e-3, 1e-2, 1], [1, 0.5, 9, np.inf], (1e-4, 1e-3)
    )
    write_importance_plot(tmp_path / "b.png", np.ones((3, 30)), [f"$f_{i}" for i in range(30)])
    for name, colour in (("a.png", (0, 114, 178)), ("b.png", (213, 94, 0))):
        assert (np.array(Image.open(tmp_path / name))[..., :3] == colour).all(axis=-1).sum() > 500
