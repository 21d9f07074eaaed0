"""`ensemble`: copies finished runs into one."""

import dataclasses
from collections.abc import Sequence

from stagejax.config import get_config
from stagejax.data.splits import Splits
from stagejax.errors import InputError
from stagejax.runs.ensemble import EnsembleRun
from stagejax.runs.loading import load_run
from stagejax.runs.run import Run
from stagejax.runs.seen import seen_by
from stagejax.store.run_files import CONFIG, MEMBERS, RESULTS, RunInfo
from stagejax.system.paths import Path, PathLike, as_path, children


def ensemble(
    runs: Sequence[PathLike], out: PathLike, *, combine: str = "mean", trust_code: bool = False
) -> Run:
    """Copies finished runs with the same classes into one that takes their "mean" or "max".

    The same call again copies them anew.
    """
    _write([load_run(path, trust_code=trust_code) for path in runs], as_path(out), combine)
    return load_run(out, trust_code=trust_code)


def _write(members: Sequence[Run], folder: Path, combine: str) -> None:
    if combine not in ("mean", "max"):
        raise InputError("--combine", f"cannot be {combine!r}", "Choose mean or max")
    if len(members) < 2:
        raise InputError("ensemble", "needs at least two runs", "Name more")
    runs = [str(member.path) for member in members]
    again = (folder / CONFIG).exists() and RunInfo.read(folder).data.get("runs") == runs
    if not again and any(not file.name.startswith(".") for file in children(folder)):
        cause = "holds something other than an ensemble of these runs"
        raise InputError(folder, cause, "Give a new folder as --out")
    first = members[0]
    for member in members:
        if member.config.classes != first.config.classes:
            raise InputError(
                member.path,
                f"has {member.config.classes} classes, and {first.path} has {first.config.classes}",
                "Combine runs of one task",
            )
    # Only people whom no member has seen can test the whole.
    train, validation, test = (
        {subject for member in members for subject in getattr(member.info.splits, split)}
        for split in ("train", "validation", "test")
    )
    groups = train, validation - train, test - validation - train
    cohorts = sorted({cohort for member in members for cohort in member.info.data["cohorts"]})
    info = dataclasses.replace(
        first.info,
        kind="ensemble",
        config=get_config(first.config, {"members": len(members)}),
        splits=Splits(*(tuple(sorted(group)) for group in groups)),
        data={**first.info.data, "cohorts": cohorts, "runs": runs},
        combine=combine,
    )
    (folder / RESULTS).unlink(missing_ok=True)
    (folder / MEMBERS).rmtree(missing_ok=True)
    info.write(folder)  # first, so that the same command knows a folder that it left half done
    for member in members:  # written down now, since the shards of an older run may go
        data = {**member.info.data, "seen": seen_by(member.path).to_json()}
        member.info = dataclasses.replace(member.info, data=data)
    EnsembleRun(folder, info, members).copy_to(folder, portable=False)
