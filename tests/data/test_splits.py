import types

import numpy as np
import pytest

from stagejax import InputError, get_config
from stagejax.data.splits import fold_numbers, split_subjects


def night(subject, cohort="a", split=None, fold=None):
    return types.SimpleNamespace(
        subject=subject, listed=subject, roster=None, cohort=cohort, split=split, fold=fold
    )


def data(**settings):
    return get_config("base", {f"data.{key}": value for key, value in settings.items()}).data


@pytest.mark.parametrize("seed", range(20))
def test_no_subject_is_in_two_splits(seed):
    random = np.random.default_rng(seed)
    nights = [
        night(f"s{random.integers(25)}", random.choice(["a", "a", "a", "b"])) for _ in range(40)
    ]
    extra = [{}, {"fold": 2}, {"test_cohorts": "b"}, {"train_cohorts": "b"}][seed % 4]
    splits = split_subjects(nights, data(split_seed=seed, **extra))
    assert sorted(splits.train + splits.validation + splits.test) == sorted(
        {n.subject for n in nights}
    )
    assert splits.train and splits.validation and splits.test
    assert splits == split_subjects(nights[::-1], data(split_seed=seed, **extra))


def test_shares_and_folds():
    nights = [night(str(number)) for number in range(50)]
    splits = split_subjects(nights, data())
    assert (len(splits.train), len(splits.validation), len(splits.test)) == (28, 12, 10)
    tests = [split_subjects(nights, data(fold=fold)).test for fold in fold_numbers(nights, data())]
    assert [len(test) for test in tests] == [10] * 5
    assert len(set().union(*tests)) == 50


def test_a_splits_file_overrides_the_manifest(tmp_path, caplog):
    nights = [night(name, split="train") for name in "abcde"]
    path = tmp_path / "splits.csv"
    path.write_text("subject,split\na,test\nb,validation\nc,train\nd,train\n")
    splits = split_subjects(nights, data(splits_file=path))
    assert (splits.train, splits.validation, splits.test) == (("c", "d"), ("b",), ("a",))
    path.write_text("subject,fold\na,1\nb,2\nc,1\nd,3\ne,3\n")
    assert split_subjects(nights, data(splits_file=path)).test == ("a", "c")
    assert split_subjects(nights, data(splits_file=path, fold=3)).test == ("d", "e")
    with pytest.raises(InputError, match="nobody is in fold 0"):
        split_subjects(nights, data(splits_file=path, fold=0))
    path.write_text("subject,fold\nA,1\n")
    with pytest.raises(InputError, match="names A, but the shards hold a, b"):
        split_subjects(nights, data(splits_file=path))


def test_subjects_that_a_spreadsheet_changed_are_refused(tmp_path):
    path = tmp_path / "folds.csv"
    path.write_text("subject,fold\n1,0\n1000,1\n2000,0\n")
    with pytest.raises(InputError, match="names 1 where the shards have 0001"):
        split_subjects([night(name) for name in ("0001", "1000", "2000")], data(splits_file=path))


def test_cohorts_by_name():
    nights = [night(name, "mesa") for name in "abcd"] + [night(name, "cap") for name in "xy"]
    assert split_subjects(nights, data(test_cohorts="cap")).test == ("x", "y")
    assert {"x", "y"} <= set(split_subjects(nights, data(train_cohorts="cap", fold=0)).train)
    with pytest.raises(InputError, match="hold no shhs"):
        split_subjects(nights, data(test_cohorts="shhs"))


def test_a_person_on_both_sides_is_refused():
    with pytest.raises(InputError, match="subject a in both train and test"):
        split_subjects([night("a", split="train"), night("a", split="test")], data())


def test_nobody_is_held_out_unless_asked_for():
    splits = split_subjects([night("a"), night("b")], data(test_fraction=0, validation_fraction=0))
    assert (splits.train, splits.validation, splits.test) == (("a", "b"), (), ())
