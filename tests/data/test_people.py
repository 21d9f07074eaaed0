"""Nobody is scored as a test person whom the model has learnt from, by whatever road."""

import json
import shutil

import numpy as np
import pytest

import stagejax
from stagejax import InputError, Stage
from stagejax.data.shards import Shards
from stagejax.data.sources import list_sources
from stagejax.readers import read_splits
from stagejax.system.archives import read_arrays, write_arrays
from stagejax.system.paths import as_path
from tests.tiny import tiny_config

EPOCHS = 240
MAJORITY = {"frontend.inputs": ("counts_raw",), "model.name": "majority"}
FIVE = {str(number): number for number in range(1, 6)}
OTHER_FIVE = {str(number): 100 + number for number in range(1, 6)}


def scoring(seed):
    random = np.random.default_rng(seed)
    return random.integers(5, size=EPOCHS).repeat(random.integers(1, 12, EPOCHS))[:EPOCHS]


def write_source(folder, cohort, nights, *, sensor=0, scorer=0, skip=0, **columns):
    """`nights` gives each subject's seed. A column is one value for all, or one for each."""
    folder.mkdir()
    rows = [",".join(["recording,subject,cohort,counts,stages", *columns])]
    for subject, seed in nights.items():
        counts = np.random.default_rng([seed, sensor]).integers(300, size=EPOCHS)
        lines = [f"{30 * epoch},{count}" for epoch, count in enumerate(counts)]
        (folder / f"{seed}.csv").write_text("\n".join(["time_s,counts", *lines[: EPOCHS - skip]]))
        stages = [Stage(stage).name for stage in scoring([seed, scorer])]
        (folder / f"{seed}.txt").write_text("\n".join(stages))
        cells = [v[subject] if isinstance(v, dict) else v for v in columns.values()]
        rows.append(",".join([f"n{subject},{subject},{cohort},{seed}.csv,{seed}.txt", *cells]))
    (folder / "manifest.csv").write_text("\n".join(rows))
    return folder


def config(**data):
    return stagejax.get_config("base", MAJORITY | {f"data.{k}": v for k, v in data.items()})


def prepare(out, *sources):
    assert not stagejax.prepare(sources, config(), out, workers=0).refused
    return out


def scored(run, data, out):
    nights = stagejax.evaluate(run, data, out=out)["nights"]
    return {(night["cohort"], night["subject"]) for night in nights}


def as_released(folder):
    """Takes from shards or a run what release 0.1 did not write."""
    if (folder / "index.npz").exists():
        about, index = read_arrays(as_path(folder / "index.npz"))
        for recording in about["recordings"]:
            for key in ("listed", "roster", "traits", "marks"):
                del recording[key]
        write_arrays(as_path(folder / "index.npz"), about, index)
    else:
        stored = json.loads((folder / "config.json").read_text())
        del stored["data"]["seen"]
        (folder / "config.json").write_text(json.dumps(stored))
    return folder


@pytest.fixture
def first(tmp_path):
    """A run on cohort a, and its one test subject."""
    shards = prepare(tmp_path / "shards", write_source(tmp_path / "a", "a", FIVE))
    run = stagejax.train(config(), shards, tmp_path / "run")
    return tmp_path / "run", run.info.splits.test[0]


@pytest.mark.parametrize("released", [False, True])
def test_another_cohort_with_the_same_names_lets_no_training_person_in(
    first, tmp_path, caplog, released
):
    run, held = first
    if released:
        shutil.rmtree(tmp_path / "shards")
        as_released(run)
    both = prepare(tmp_path / "ab", tmp_path / "a", write_source(tmp_path / "b", "b", OTHER_FIVE))
    assert "the cohorts a, b share the subjects 1, 2, 3, 4, 5" in caplog.text
    assert scored(run, both, tmp_path / "out") == {("a", held), ("b", held)}
    assert "Are those of b other people?" in caplog.text

    apart = write_source(tmp_path / "apart", "b", OTHER_FIVE, roster="b")
    expected = {("a", held), *(("b", f"b-{name}") for name in OTHER_FIVE)}
    assert scored(run, prepare(tmp_path / "s2", tmp_path / "a", apart), tmp_path / "o2") == expected

    # As the release named them; and other nights, so that only the names can tell.
    renamed = write_source(tmp_path / "renamed", "a", FIVE, sensor=1, scorer=1, roster="a")
    older = as_released(prepare(tmp_path / "s3", renamed, apart))
    assert scored(run, older, tmp_path / "o3") == expected - {("a", held)} | {("a", f"a-{held}")}


def test_a_released_run_on_prefixed_names_knows_them_without_the_prefix(tmp_path):
    a = write_source(tmp_path / "a", "a", FIVE, roster="a")
    b = write_source(tmp_path / "b", "b", OTHER_FIVE, roster="b")
    older = as_released(prepare(tmp_path / "ab", a, b))
    splits = stagejax.train(config(test_fraction=0.6), older, tmp_path / "run").info.splits
    shutil.rmtree(older)
    alone = prepare(tmp_path / "alone", write_source(tmp_path / "plain", "a", FIVE))
    expected = {("a", name[2:]) for name in splits.test if name.startswith("a-")}
    assert scored(as_released(tmp_path / "run"), alone, tmp_path / "out") == expected


def test_people_in_two_manifests_are_on_one_side_and_count_once(tmp_path, caplog):
    psg = write_source(tmp_path / "psg", "psg", FIVE, roster="stages")
    arc = write_source(tmp_path / "arc", "arc", OTHER_FIVE, roster="stages")
    run = stagejax.train(
        config(test_fraction=0.4), prepare(tmp_path / "s", psg, arc), tmp_path / "r"
    )
    results = stagejax.evaluate(run)
    assert (results["recordings"], results["subjects"]) == (4, 2)
    assert "share the subjects" not in caplog.text
    stagejax.evaluate(run, out=tmp_path / "again")
    assert stagejax.compare_runs([run.path, tmp_path / "again"])[0]["subjects"] == 2


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    "copy", [{"scorer": 1}, {"sensor": 1, "skip": 30}], ids=["same signal", "same scoring, cut"]
)
def test_a_recording_is_known_under_another_name(first, tmp_path, caplog, copy, released):
    run, held = first
    if released:
        as_released(run)
    nights = {f"x{name}": seed for name, seed in FIVE.items()}
    copies = write_source(tmp_path / "copies", "c", nights, **copy)
    alone = prepare(tmp_path / "alone", copies)
    assert scored(run, alone, tmp_path / "out") == {("c", f"x{held}")}
    together = Shards(prepare(tmp_path / "together", tmp_path / "a", copies))
    assert [recording.subject for recording in together.recordings] == [*FIVE, *FIVE]
    assert "subjects x3 and 3 count as one person" in caplog.text


def test_a_file_cannot_split_people_who_share_a_recording(tmp_path):
    a = write_source(tmp_path / "a", "a", FIVE)
    shards = prepare(tmp_path / "s", a, write_source(tmp_path / "c", "c", {"x": 1}))
    (tmp_path / "splits.csv").write_text("subject,split\n1,train\n2,train\nx,test\n")
    with pytest.raises(InputError, match="puts x in test and 1 in train"):
        stagejax.train(config(splits_file=tmp_path / "splits.csv"), shards, tmp_path / "run")


def test_an_export_knows_its_recordings_and_names_nobody(first, tmp_path, caplog):
    run, held = first
    stagejax.export(run, tmp_path / "export", stablehlo=False)
    assert scored(tmp_path / "export", tmp_path / "shards", tmp_path / "out") == {("a", held)}
    assert "names nobody" in caplog.text
    assert "names" not in stagejax.load_run(tmp_path / "export").info.data["seen"]


def test_an_ensemble_remembers_every_member(first, tmp_path):
    b = write_source(tmp_path / "b", "b", OTHER_FIVE, roster="b")
    second = stagejax.train(config(), prepare(tmp_path / "sb", b), tmp_path / "second")
    both = stagejax.ensemble([as_released(first[0]), second.path], tmp_path / "ensemble")
    shutil.rmtree(tmp_path / "shards")
    copies = write_source(tmp_path / "c", "c", {f"x{name}": seed for name, seed in FIVE.items()})
    expected = {("c", f"x{first[1]}"), ("b", *second.info.splits.test)}
    assert scored(both, prepare(tmp_path / "all", copies, b), tmp_path / "out") == expected


@pytest.mark.parametrize("released", [False, True])
def test_a_fine_tuned_run_remembers_its_source(shards, trained, tmp_path, released):
    source = shutil.copytree(trained, tmp_path / "source")
    (held,) = stagejax.load_run(source).info.splits.test
    people = [recording.subject for recording in Shards(shards).recordings]
    first, *others = (name for name in people if name != held)
    rows = [f"{first},train", *(f"{name},test" for name in (held, *others))]
    (tmp_path / "splits.csv").write_text("\n".join(["subject,split", *rows]))
    settings = {"train.init_from": str(source), "data.splits_file": tmp_path / "splits.csv"}
    stagejax.train(
        tiny_config(settings | {"train.max_steps": 1}), shards, tmp_path / "r", devices=1
    )
    as_released(tmp_path / "r") if released else shutil.rmtree(source)
    tuned = stagejax.load_run(tmp_path / "r", devices=1)
    assert scored(tuned, None, tmp_path / "out") == {("simulated", held)}


def test_test_cohorts_keep_the_manifests_test_people_and_older_runs_go_on(tmp_path):
    places = dict.fromkeys(FIVE, "train") | {"5": "test"}
    a = write_source(tmp_path / "a", "a", FIVE, split=places)
    shards = prepare(tmp_path / "s", a, write_source(tmp_path / "b", "b", {"x": 9}))
    run = stagejax.train(config(test_cohorts="b"), shards, tmp_path / "run")
    assert run.info.splits.test == ("5", "x")
    stagejax.evaluate(run)
    stored = json.loads((tmp_path / "run/config.json").read_text())
    stored["splits"]["test"] = ["x"]
    (tmp_path / "run/config.json").write_text(json.dumps(stored))
    assert stagejax.train(config(test_cohorts="b"), shards, run.path).info.splits.test == ("5", "x")
    assert not (tmp_path / "run/results.json").exists()


def test_further_columns_give_subgroups_and_a_change_redoes_no_shard(tmp_path):
    ahi = dict(zip(FIVE, ["4.9", "5", "14", "31", "n/a"], strict=True))
    source = write_source(tmp_path / "a", "a", FIVE, AHI=ahi, device="ring")
    shard = prepare(tmp_path / "s", source) / "stagejax-nights.tfrecord-00000"
    written = shard.stat().st_mtime_ns
    manifest = source / "manifest.csv"
    manifest.write_text(manifest.read_text().replace("ring", "none", 2))
    run = stagejax.train(config(), prepare(tmp_path / "s", source), tmp_path / "run")
    found = stagejax.evaluate(run, split="all")["subgroups"]
    assert {k: {level: b["recordings"] for level, b in v.items()} for k, v in found.items()} == {
        "AHI": {"under 5": 1, "5 to under 15": 2, "30 and over": 1},
        "device": {"none": 2, "ring": 3},
    }
    assert shard.stat().st_mtime_ns == written


def test_a_subjects_name_does_not_depend_on_the_other_sources(tmp_path):
    a, b = (write_source(tmp_path / name, name, FIVE) for name in "ab")
    assert [entry.subject for entry in list_sources([a, b])] == [*FIVE, *FIVE]


def test_zhais_published_split_is_read_as_it_is(tmp_path):
    (tmp_path / "split.csv").write_text("segment,uids\ntrain,1.0\ntrain,110.0\ntest,6050.0\n")
    assert read_splits(tmp_path / "split.csv") == {"0001": "train", "0110": "train", "6050": "test"}
