"""No figure is shown for other weights than its own."""

import contextlib
import functools
import html
import json
import os
import random
import re
import signal
from unittest import mock

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

import stagejax
from stagejax import InputError, Interrupted
from stagejax.cli import main
from stagejax.data.shards import Shards
from stagejax.evaluation.results import outdated_notice
from stagejax.evaluation.sweep_tables import read_points, summary_rows
from stagejax.report.page import Page
from stagejax.system.paths import Path, as_path
from tests.failures.two_hosts import at_step
from tests.launch.cluster import wait_until
from tests.tiny import tiny_config, tiny_flags

NOTICE = "not the results of the run's final weights"
JOB = "runs/default/fold0-seed0"
SETTINGS = {"data.folds": 2, "data.fold": 0}


@contextlib.contextmanager
def stopped_before(step):
    with (
        at_step(step, lambda: os.kill(os.getpid(), signal.SIGTERM)),
        contextlib.suppress(Interrupted),
    ):
        yield


@contextlib.contextmanager
def killed_after(changes):
    """From the n-th on, no change reaches the disk, which is all that a kill does to it."""
    left, kind = [changes], type(Path())

    def failing(real):
        def change(*arguments, **options):
            left[0] -= 1
            if left[0] < 0:
                raise OSError("killed")
            return real(*arguments, **options)

        return change

    names = ("replace", "rename", "unlink", "rmtree")
    with (
        mock.patch.multiple(kind, **{name: failing(getattr(kind, name)) for name in names}),
        contextlib.suppress(OSError, InputError),
    ):
        yield


def train(shards, folder, overrides=None):
    return stagejax.train(tiny_config(SETTINGS | (overrides or {})), shards, folder, devices=1)


def sweep(shards, folder, settings=None, **options):
    config = tiny_config(SETTINGS | (settings or {}))
    return stagejax.sweep(config, shards, folder, devices=1, **options)


def page(folder):
    with mock.patch.object(Page, "figure"):  # which is most of the time, and shows no number
        return html.unescape(stagejax.write_report(folder).read_text())


@pytest.fixture(scope="module")
def kappa_of(shards, tmp_path_factory):
    """By scikit-learn, of a run of so many steps that nothing has disturbed."""

    @functools.cache
    def kappa(steps, seed=0):
        run = train(
            shards, tmp_path_factory.mktemp("calm"), {"train.max_steps": steps, "seed": seed}
        )
        stored = Shards(shards)
        nights = [n for n, r in enumerate(stored.recordings) if r.subject in run.info.splits.test]
        found = run.predict_stored(None, [stored.recordings[n].name for n in nights])
        labels = np.concatenate([stored.labels(4, "all")[stored.span(n)] for n in nights])
        predicted = np.concatenate([prediction.labels for prediction in found])
        return cohen_kappa_score(labels[labels >= 0], predicted[labels >= 0])

    return kappa


def test_a_sweep_resumes_a_job_that_was_evaluated_unfinished(shards, tmp_path, kappa_of):
    with stopped_before(4):
        sweep(shards, tmp_path)
    early = stagejax.evaluate(tmp_path / JOB, devices=1)
    assert (early["step"], early["final"]) == (3, False)
    assert sweep(shards, tmp_path, dry_run=True).jobs == {JOB: "to do"}
    with pytest.raises(InputError, match="has no finished run"):
        stagejax.write_report(tmp_path)
    (row,) = sweep(shards, tmp_path).summary
    assert row["kappa"] == pytest.approx(kappa_of(12)) != early["pooled"]["kappa"]
    assert row["weights"] == stagejax.load_run(tmp_path / JOB).weights != early["weights"]
    assert row["data"] == Shards(shards).fingerprint


def test_results_from_before_the_end_get_a_notice(shards, tmp_path, capsys):
    run, elsewhere = tmp_path / "run", tmp_path / "elsewhere"

    def look():
        wait_until((run / "checkpoints/4").exists)
        for out in (None, elsewhere):
            stagejax.evaluate(run, step=4, out=out, devices=1)

    with at_step(5, look):
        final = train(shards, run)
    assert final.step != 4
    for folder in (run, elsewhere, run / "predictions"):
        assert re.search(f"{NOTICE}.*of step 4, and the run has finished", page(folder))
    assert main(["inspect", str(run)]) == 0 and "outdated" in capsys.readouterr().out
    stagejax.evaluate(run, devices=1)
    assert main(["compare", "--paired", str(run), str(elsewhere)]) == 0
    assert capsys.readouterr().err.count(NOTICE) == 1
    assert NOTICE not in page(run) and f"weights {final.weights} of step {final.step}" in page(run)


def test_a_dry_run_gives_the_real_runs_refusal_and_no_old_figure(shards, tmp_path, capsys):
    sweep(shards, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    for change in ({"train.learning_rate": 0.02}, {"train.max_steps": 8}):
        flags = [*tiny_flags(SETTINGS | change), f"--data={shards}", f"--workdir={tmp_path}"]
        said = []
        for dry in (["--dry-run"], []):
            capsys.readouterr()
            assert main(["sweep", *flags, "--devices=1", *dry]) == 2
            said.append(capsys.readouterr())
        assert said[0].err == said[1].err and re.search("was 0.01|reached step 12", said[0].err)
        assert (said[0].out, said[1].out) == (f"failed {JOB}\n", "")
    assert before == {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    with pytest.raises(InputError, match="holds a single run"):
        sweep(shards, tmp_path / JOB, dry_run=True)
    (why,) = sweep(
        shards, tmp_path / "new", {"train.init_from": "gone"}, dry_run=True
    ).errors.values()
    assert "gone: does not exist" in why


def test_an_ensemble_given_more_steps_is_unfinished_until_every_member_has_them(shards, tmp_path):
    def members(steps):
        config = tiny_config({"members": 2, "train.max_steps": steps})
        return stagejax.train(config, shards, tmp_path, devices=1, at_once=1)

    run = members(2)
    assert run.state.weights == run.weights
    with (
        mock.patch("stagejax.experiments.train._train_member", side_effect=Interrupted),
        pytest.raises(Interrupted),
    ):
        members(4)
    assert not run.state.finished
    assert members(4).state.weights != run.weights


def test_predictions_of_two_models_in_one_folder_get_a_notice(manifest, trained, tmp_path):
    for number, step in enumerate((9, 12)):
        night = manifest.with_name(f"sim0-000{number}.edf")
        stagejax.predict(night, trained, tmp_path, step=step, devices=1, picture=False)
        assert ("of several models" in page(tmp_path)) == bool(number)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_no_figure_is_shown_for_other_weights(shards, tmp_path, kappa_of, kind, seed):
    draw, steps, folder = random.Random(f"{kind} {seed}"), 4, as_path(tmp_path / "work")
    run = folder if kind == "run" else folder / JOB

    def work(**changes):
        settings = {"train.max_steps": steps, **changes}
        if kind == "run":
            stagejax.evaluate(train(shards, folder, settings))
        else:
            sweep(shards, folder, settings, overrides={"seeds": "0,1"}, at_once=1)

    def check(with_page):
        if kind == "sweep" and (folder / "sweep.json").exists():
            (planned,) = json.loads((folder / "sweep.json").read_text())["points"]
            length, (point,) = planned["config"]["train"]["max_steps"], read_points(folder)
            assert planned["config"]["train"]["learning_rate"] == 0.01 or not point.runs
            for job in point.runs:
                assert job.results["pooled"]["kappa"] == pytest.approx(kappa_of(length, job.seed))
            if with_page and point.runs:
                assert f"{summary_rows([point])[0]['kappa']:.3f}" in page(folder)
        elif kind == "run" and (folder / "results.json").exists():
            shown = json.loads((folder / "results.json").read_text())["pooled"]["kappa"]
            length = json.loads((folder / "config.json").read_text())["config"]["train"][
                "max_steps"
            ]
            if NOTICE not in (page(folder) if with_page else outdated_notice(folder)):
                assert shown == pytest.approx(kappa_of(length))

    work()
    for _ in range(9):
        steps += 3 * (draw.random() < 0.6)
        match action := draw.choice(
            ["train", "stop", "kill", "kill", "evaluate", "change", "report"]
        ):
            case "train":
                work()
            case "stop":
                with stopped_before(steps - draw.randrange(3)):
                    work()
            case "kill":
                with killed_after(draw.randrange(25)):
                    work()
            case "evaluate":
                stagejax.evaluate(run, step=draw.choice(["best", "latest"]), devices=1)
            case "change":
                with contextlib.suppress(InputError):
                    work(**{"train.learning_rate": 0.02})
        check(with_page=action == "report")
    work()
    check(with_page=False)
    assert json.loads((run / "results.json").read_text())["pooled"]["kappa"] == pytest.approx(
        kappa_of(steps)
    )
    assert not outdated_notice(run) and not (run / "damaged").exists()
