import csv

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from stagejax.evaluation.sweep_tables import write_tables
from stagejax.report.text import format_summary
from tests.evaluation.made_up import made_up_sweep, scored_labels

POINTS = {"five": {"classes": 5, "size": 8}, "three": {"classes": 3, "size": [1, 2]}, "none": {}}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    unfinished = [("three", 1, 0), *(("none", fold, seed) for fold in (0, 1) for seed in (0, 1))]
    nights = made_up_sweep(folder, POINTS, unfinished=unfinished)
    return folder, nights, write_tables(folder)


def out_of_fold(nights, point, seed, classes):
    folds = nights[point, 0, seed] + nights[point, 1, seed]
    return cohen_kappa_score(*scored_labels(folds, classes))


def test_folds_are_pooled_and_seeds_averaged(sweep):
    _, nights, (five, _, _) = sweep
    for classes, column in ((5, "kappa"), (4, "kappa_4_classes"), (2, "kappa_2_classes")):
        kappas = [out_of_fold(nights, "five", seed, classes) for seed in (0, 1)]
        assert five[column] == pytest.approx(np.mean(kappas))
        assert five[f"{column}_sd"] == pytest.approx(np.std(kappas, ddof=1))


def test_a_seed_that_lacks_a_fold_is_left_out_and_counted(sweep):
    _, nights, (_, three, none) = sweep
    assert (three["runs"], three["missing_runs"], three["seeds"]) == (3, 1, 1)
    assert three["kappa"] == pytest.approx(out_of_fold(nights, "three", 1, 3))
    assert (none["missing_runs"], none.get("kappa")) == (4, None)
    assert format_summary(sweep[2]).splitlines()[-1].split() == ["none", "0", "of", "4"]


def test_results_has_a_row_for_each_night_of_each_finished_run(sweep):
    folder, nights, _ = sweep
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    keyed = {(r["point"], r["fold"], r["seed"], r["recording"]): r for r in rows}
    assert len(keyed) == len(rows) == 7 * 3
    row = keyed["three", "1", "1", "night0004"]
    expected = cohen_kappa_score(*scored_labels([nights["three", 1, 1][1]], 3))
    assert float(row["kappa"]) == pytest.approx(expected)
    assert (row["size"], row["classes"], row["f1_n3"]) == ("[1, 2]", "3", "")
    assert len((folder / "summary.csv").read_text().splitlines()) == 4
