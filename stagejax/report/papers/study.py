"""A folder of `reproduce` as its report sees it, and what every paper's report says first."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from stagejax.data.shards import Shards
from stagejax.errors import InputError, some_of
from stagejax.evaluation.analysis import NightScore, summarise
from stagejax.evaluation.measures import apnea_indices, sleep_measures
from stagejax.evaluation.reproduction import Reproduction
from stagejax.evaluation.significance import with_bias_tests
from stagejax.evaluation.sweep_tables import PLAN, Point, read_points
from stagejax.report.cohort_tables import Described, add_cohort, add_subgroups
from stagejax.report.page import Page
from stagejax.report.style import count
from stagejax.stages import to_classes
from stagejax.store.run_files import RunInfo
from stagejax.system.paths import Path

_SPLITS = ("train", "validation", "test")


@dataclasses.dataclass(frozen=True)
class Paper:
    """What a paper's report is made of.

    Attributes:
        data: What the paper's results are of, for a reader.
        cohorts: Their names, folded by `folded`, if the data can be had; `people` were used.
        departures: What still differs from the paper with every `paper` variant on.
    """

    title: str
    data: str
    cohorts: frozenset[str]
    people: int
    add_results: Callable[[Page, "Study"], None]
    departures: Sequence[str]


def folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


class Study:
    def __init__(self, folder: Path) -> None:
        self.folder, self.plan = folder, Reproduction.read(folder)
        begun = [name for name in self.plan.grids if (folder / name / PLAN).exists()]
        self.grids = {name: read_points(folder / name) for name in begun}
        self.runs = [run for points in self.grids.values() for p in points for run in p.runs]
        if not self.runs:
            raise InputError(folder, "has no finished run", "Let `stagejax reproduce` finish one")

    def finished(self, grid: str) -> list[Point]:
        """The points that have an epoch to be judged on."""
        return [p for p in self.grids.get(grid, ()) if p.runs and p.confusions().any()]


def analyse(point: Point) -> tuple[list[NightScore], dict[str, Any]]:
    """The whole analysis of its first seed's held-out nights."""
    scores = [point.load_night(path).score() for path in point.prediction_paths()]
    results = with_bias_tests(summarise(scores, point.classes), scores)
    return [score for score in scores if score.confusion.any()], results


def shards_of(run: Path) -> Shards | None:
    """Those that the run was trained from, unless they have gone or changed."""
    data = RunInfo.read(run).data
    try:
        shards = Shards(data["path"])
    except InputError:
        return None
    return shards if shards.fingerprint == data["fingerprint"] else None


def add_standing(page: Page, study: Study, paper: Paper) -> None:
    """Says how far these results can be set against the paper's."""
    info = RunInfo.read(study.runs[0].folder)
    people = sum(len(getattr(info.splits, split)) for split in _SPLITS)
    tested = {night["cohort"] for run in study.runs for night in run.results["nights"]}
    cohorts = tested | set(info.data["cohorts"])
    here = f"{people:,} people ({some_of(name or 'an unnamed cohort' for name in cohorts)})"
    if set(map(folded, cohorts)) != paper.cohorts:
        page.note(
            f"This is not the paper's data. The paper used {paper.data}; these results are of "
            f"{here}. The published values are shown for orientation: a difference from them "
            "neither confirms nor refutes the paper."
        )
    elif people != paper.people:
        page.note(
            f"These are not the paper's people, though the cohort has its name. The paper used "
            f"{paper.data}; these results are of {here}."
        )
    else:
        page.text(f"By name and number this is the paper's data: {paper.data}.")
    plan = study.plan
    if "small" in plan.variants:
        page.note(
            "Shrunk: few points, tiny networks and a few steps of training. This shows that the "
            "command runs, and its figures mean nothing."
        )
    changes = [f"the variant {name}" for name in plan.variants if name != "small"]
    changes += [f"{key}={value.rpartition('/')[2]}" for key, value in plan.overrides.items()]
    if changes:
        page.text(f"Set for some or all grids: {'; '.join(changes)}.")
    _add_progress(page, study)


def _add_progress(page: Page, study: Study) -> None:
    missing = sum(len(point.missing_seeds) for points in study.grids.values() for point in points)
    lacking = [f"the grid {name}" for name in study.plan.grids if name not in study.grids]
    if lacking := [count(missing, "run")] * bool(missing) + lacking:
        page.note(f"Unfinished: {', '.join(lacking)}. The tables show what there is.")
    if failures := study.plan.failures:
        page.note(f"Failed when last tried: {count(len(failures), 'job')}.")
        lines = (f"{job}: {why}".replace(f"{study.folder}/", "") for job, why in failures.items())
        page.listing("Why they failed", "\n".join(lines))


def add_people(page: Page, point: Point, *, by: str, caption: str) -> None:
    """Describes everybody in the point's shards, by "split" or by "cohort", then its subgroups."""
    page.section("People")
    run = point.runs[0].folder
    if (shards := shards_of(run)) is None:
        page.note("The shards have gone or changed, so the people cannot be described.")
    else:
        add_cohort(page, _groups(shards, RunInfo.read(run), by), caption)
    if any(night.get("traits") for night in point.nights()):
        add_subgroups(page, analyse(point)[1], f"Of {point.name}, on its held-out nights.")


def _groups(shards: Shards, info: RunInfo, by: str) -> Mapping[str, list[Described]]:
    sides = {subject: split for split in _SPLITS for subject in getattr(info.splits, split)}
    groups: dict[str, list[Described]] = {"All": []}
    groups |= {split.capitalize(): [] for split in _SPLITS if by == "split"}
    for number, recording in enumerate(shards.recordings):
        if recording.subject in sides:
            scoring, classes = shards.hypnogram(number), info.config.classes
            labels = to_classes(scoring.stages, classes)
            measures = sleep_measures(labels, classes)
            if scoring.events is not None:
                measures |= apnea_indices(labels, classes, scoring.events, scoring.onset_s)
            group = (
                sides[recording.subject].capitalize()
                if by == "split"
                else f"Cohort {recording.cohort}"
            )
            for name in ("All", group):
                night = Described(recording.subject, recording.traits, measures)
                groups.setdefault(name, []).append(night)
    filled = {name: nights for name, nights in groups.items() if nights}
    return filled if len(filled) > 2 else {"All": filled["All"]}
