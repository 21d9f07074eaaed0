"""A sweep whose manifest or files change under it."""

import os
import shutil
from unittest import mock

import pytest

import stagejax
from stagejax import InputError
from stagejax.config import make_grid
from stagejax.data.shards import Shards
from stagejax.experiments import jobs
from stagejax.experiments import sweep as sweeping
from tests.tiny import SETTINGS, tiny_config

OWN = "shards/watch_hr+watch_counts"


def sweep(data, workdir, inputs=(SETTINGS["frontend.inputs"],), **options):
    settings = {key: value for key, value in SETTINGS.items() if key != "frontend.inputs"}
    grid = make_grid("base", {"frontend.inputs": list(inputs)}, settings=settings)
    return stagejax.sweep(grid, data, workdir, devices=1, **options)


@pytest.fixture(scope="module", autouse=True)
def preparing():
    """Without worker processes, which take longer to start than these nights to prepare."""

    def prepare(*args, **options):
        return stagejax.prepare(*args, workers=0, **options)

    with mock.patch.object(jobs, "prepare", side_effect=prepare) as spy:
        yield spy


@pytest.fixture(scope="module")
def finished(manifest, tmp_path_factory, preparing):
    folder = tmp_path_factory.mktemp("changing")
    shutil.copytree(manifest.parent, folder / "cohort")
    assert not sweep(folder / "cohort" / manifest.name, folder / "sweep").errors
    return folder / "cohort" / manifest.name, folder / "sweep"


@pytest.fixture
def edit(monkeypatch):
    """Rewrites a file for one test, in which nothing may be trained."""
    monkeypatch.setattr(sweeping, "train", mock.Mock(side_effect=RuntimeError("trained")))
    originals = {}

    def rewrite(path, change):
        path.write_text(change(originals.setdefault(path, path.read_text())))

    yield rewrite
    for path, text in originals.items():
        path.write_text(text)


def without_last(text):
    return "".join(text.splitlines(keepends=True)[:-1])


def with_folds(text):
    header, *rows = text.splitlines()
    return "\n".join([f"{header},fold", *(f"{row},{n % 3}" for n, row in enumerate(rows))])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize(
    ("change", "said"),
    [
        (without_last, "it drops sim0-0005"),
        (lambda text: text.replace("sim0-0002,sim0", "new,sim0"), "adds new; drops sim0-0002"),
        (lambda text: text.replace(",sim0-0001,", ",sim0-0000,"), "split or fold to sim0-0001\\."),
        (with_folds, "split or fold to sim0-0000, "),
    ],
)
def test_other_people_are_refused_and_nothing_is_touched(finished, edit, change, said, dry_run):
    manifest, workdir = finished
    before = contents(workdir)
    edit(manifest, change)
    with pytest.raises(InputError, match=f"manifest.csv: has changed since .*{said}"):
        sweep(manifest, workdir, dry_run=dry_run)
    assert contents(workdir) == before


def test_a_changed_scoring_is_refused_until_it_is_undone(finished, edit):
    manifest, workdir = finished
    scoring = manifest.with_name("sim0-0003-stages.csv")
    edit(scoring, lambda text: text.replace(",W", ",N2"))
    for _ in range(2):
        with pytest.raises(InputError, match="other data than the runs"):
            sweep(manifest, workdir)
    edit(scoring, lambda text: text)
    assert list(sweep(manifest, workdir).jobs.values()) == ["done"]


@pytest.mark.usefixtures("edit")
def test_a_touched_file_or_a_missing_stamp_is_checked_once(finished, preparing):
    manifest, workdir = finished
    for act in (
        lambda: os.utime(manifest.with_name("sim0-0000.edf"), (1, 1)),
        (workdir / OWN / ".sources").unlink,  # as release 0.1 leaves a sweep
    ):
        act()
        preparing.reset_mock()
        assert not sweep(manifest, workdir).errors and not sweep(manifest, workdir).errors
        assert preparing.call_count == 1


def test_shards_follow_the_manifest_until_a_job_has_begun(finished, edit, tmp_path):
    manifest, workdir = finished
    shutil.copytree(workdir / "shards", tmp_path / "shards")
    edit(manifest, without_last)
    sweep(manifest, tmp_path)
    assert len(Shards(tmp_path / OWN).recordings) == 5


def test_a_later_front_end_is_not_made_from_a_later_manifest(finished, edit, tmp_path):
    manifest, workdir = finished
    shutil.copytree(workdir / "shards", tmp_path / "shards")

    def edit_during_the_first_job(*_, **__):
        edit(manifest, without_last)
        raise RuntimeError

    sweeping.train.side_effect = edit_during_the_first_job
    swept = sweep(manifest, tmp_path, [SETTINGS["frontend.inputs"], ("watch_counts",)])
    assert "changed while the sweep was running" in list(swept.errors.values())[-1]


def test_given_shards_that_lag_behind_their_manifest(finished, edit, tmp_path):
    manifest, workdir = finished
    given = shutil.copytree(workdir / OWN, tmp_path / "given")
    stagejax.prepare(manifest, tiny_config(), given, workers=0)
    edit(manifest, without_last)
    with mock.patch.object(jobs, "logger") as logger:
        sweep(given, tmp_path / "sweep", dry_run=True)
    assert "drops sim0-0005" in str(logger.warning.call_args.args[1])
    with pytest.raises(InputError, match="given was prepared: it drops sim0-0005"):
        sweep(given, tmp_path / "sweep", [("watch_counts",)], dry_run=True)
