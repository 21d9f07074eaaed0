import json

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import cohen_kappa_score

from stagejax.cli import main
from stagejax.errors import InputError
from stagejax.evaluation.analysis import score_night, summarise
from stagejax.evaluation.results import write_results
from stagejax.evaluation.significance import compare_runs, paired_test, paired_tests
from stagejax.stages import Hypnogram
from tests.evaluation.made_up import dod_scorings, made_up_night, scored_labels


def test_real_scorers_differ_as_scipy_says(real_data):
    reference, groups, kappas = dod_scorings(real_data, 1), {}, {}
    for scorer in "234":
        nights = list(zip(reference, dod_scorings(real_data, scorer), strict=True))
        scores = [
            score_night(*map(Hypnogram, night), 5, recording=str(i), subject=str(i), cohort="")
            for i, night in enumerate(nights)
        ]
        groups[scorer] = summarise(scores, 5)["nights"]
        kappas[scorer] = [
            cohen_kappa_score(*np.array(n)[:, np.min(n, axis=0) >= 0]) for n in nights
        ]
    rows = paired_tests(groups)
    assert [row["first"] + row["second"] for row in rows] == ["23", "24", "34"]
    for row in rows:
        sides = kappas[row["second"]], kappas[row["first"]]
        for name, test in (("t", stats.ttest_rel(*sides)), ("wilcoxon", stats.wilcoxon(*sides))):
            assert [row[name], row[f"{name}_p"]] == pytest.approx([test.statistic, test.pvalue])
            assert row[f"{name}_p_bonferroni"] == pytest.approx(min(1, 3 * test.pvalue))


@pytest.mark.parametrize("n", [2, 5, 8, 14, 60])
def test_wilcoxon_equals_scipy_with_ties_and_zeros(n):
    rng = np.random.default_rng(n)
    for _ in range(4):
        differences = np.append(rng.integers(-3, 5, n - 1), 2.0)
        found, theirs = paired_test(np.zeros(n), differences, range(n)), stats.wilcoxon(differences)
        assert [found["wilcoxon"], found["wilcoxon_p"]] == pytest.approx(list(theirs))


def test_a_persons_nights_are_averaged_first():
    found = paired_test(np.zeros(5), np.array([1, 3, 4, 9, np.nan]), list("aabcd"))
    assert (found["subjects"], found["difference"]) == (3, 5)
    assert found["t_p"] == pytest.approx(stats.ttest_1samp([2, 4, 9], 0).pvalue)


def test_equal_runs_do_not_differ_and_one_person_proves_nothing():
    assert paired_test(np.ones(3), np.ones(3), "abc")["wilcoxon_p"] == 1
    assert np.isnan(paired_test(np.zeros(2), np.ones(2), "aa")["t_p"])


def test_runs_are_paired_on_shared_nights_at_shared_classes(tmp_path, capsys):
    fine = [made_up_night(seed, classes=5, skill=1) for seed in range(6)]
    coarse = [made_up_night(seed, classes=3, skill=3) for seed in range(7, 1, -1)]
    write_results(tmp_path / "fine", fine, {})
    write_results(tmp_path / "coarse" / "fold0", coarse[:3], {})
    write_results(tmp_path / "coarse" / "fold1", coarse[3:], {})
    command = ["compare", "--paired", str(tmp_path / "fine"), str(tmp_path / "coarse")]
    assert main([*command, "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    first, second = (
        [cohen_kappa_score(*scored_labels([night], 3)) for night in nights]
        for nights in (fine[2:], coarse[:1:-1])
    )
    assert (row["subjects"], row["classes"]) == (4, 3)
    assert row["t_p"] == pytest.approx(stats.ttest_rel(first, second).pvalue)
    assert main(command) == 0
    assert f"{row['difference']:.3f}" in capsys.readouterr().out

    write_results(tmp_path / "strangers", [made_up_night(99)], {})
    for other, options, cause in [
        ("strangers", {}, "no night in common"),
        ("nowhere", {}, "no results.json"),
        ("coarse", {"classes": 4}, "only 3 classes"),
        ("coarse", {"metric": "f1_deep"}, "f1_nrem"),
    ]:
        with pytest.raises(InputError, match=cause):
            compare_runs([tmp_path / "fine", tmp_path / other], **options)
