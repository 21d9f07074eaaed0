"""`prepare`: recordings in, shards out. The same call again continues or brings up to date."""

import dataclasses
import functools
import hashlib
import logging
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from stagejax.config import check_config, get_config
from stagejax.data import layout, parts, people, records
from stagejax.data.sources import list_sources
from stagejax.data.workers import map_in_workers
from stagejax.errors import BrokenPart, InputError
from stagejax.features import valid_epochs
from stagejax.frontends import channel_names, input_shape, recipe_revisions
from stagejax.readers import Entry
from stagejax.stages import Stage
from stagejax.system.archives import write_arrays
from stagejax.system.bars import progress_bar
from stagejax.system.locks import lock_folder
from stagejax.system.paths import Path, PathLike, as_path, is_local, read_versioned, write_json
from stagejax.system.shares import share_of

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Prepared:
    """What became of the recordings.

    Attributes:
        kept: For each recording in the shards, its epochs and how many of them are masked.
        refused: For each recording that is not, the reason.
        pending: How many recordings other machines have yet to prepare.
    """

    path: Path
    kept: dict[str, tuple[int, int]]
    refused: dict[str, str]
    pending: int

    def __str__(self) -> str:
        epochs = sum(epochs for epochs, _ in self.kept.values())
        masked = sum(masked for _, masked in self.kept.values())
        lines = [
            f"kept {len(self.kept)} recordings in {self.path}: {epochs:,} epochs, of which "
            f"{masked:,} are masked as unscored or lacking signal; refused {len(self.refused)}"
        ]
        if self.kept and masked == epochs:
            lines.append(
                "no epoch has a stage and every input: add scorings, choose a --config for these "
                "signals, or train with --config.data.require=any"
            )
        else:
            lines += [
                f"mostly masked: {name} ({masked} of {epochs} epochs)"
                for name, (epochs, masked) in self.kept.items()
                if 2 * masked > epochs
            ]
        if self.pending:
            lines.append(f"{self.pending} recordings wait for the other values of --shard")
        return "\n".join(lines)


def prepare(
    source: PathLike | Sequence[PathLike],
    config: ConfigDict | str,
    out: PathLike,
    *,
    workers: int | None = None,
    shard: tuple[int, int] = (0, 1),
    **options: Any,
) -> Prepared:
    """Puts every recording through the config's front end. A bad file costs only itself.

    Args:
        source: Manifests or cohort folders.
        workers: Processes; by default one a core, and 0 works in this one.
        shard: (i, n) prepares every n-th recording. Whichever machine ends last finishes the job.
        **options: How to read the files; see `read_recording`.
    """
    config = get_config(config)
    check_config(config)
    inputs, folder = config.frontend.inputs, as_path(out)
    named = [source] if isinstance(source, str | os.PathLike) else source
    if remote := [path for path in named if not is_local(path)]:
        raise InputError(remote[0], "is not on this machine", "Copy the recordings, or mount them")
    sources = [os.path.abspath(os.path.expanduser(path)) for path in named]
    if workers is not None and workers < 0:
        raise InputError("--workers", f"cannot be {workers}", "Give 0 or more")
    entries = list_sources(sources, **options)
    stamps = [parts.signature(entry, inputs) for entry in entries]
    share = share_of(len(entries), shard)
    plan = {"format_version": layout.FORMAT_VERSION, "frontend": {"inputs": list(inputs)}}
    _claim(folder, plan)

    known = ((number, parts.read_part(folder, number, stamps[number])) for number in share)
    todo = [number for number, part in known if part is None or "refused" in part[0]]
    _extract_all(
        folder, {number: (entries[number], stamps[number]) for number in todo}, inputs, workers
    )

    # One machine at a time, or one that found parts missing could undo another's finish.
    with lock_folder(layout.part_path(folder, 0).parent, wait=True):
        done = [parts.read_part(folder, number, stamp) for number, stamp in enumerate(stamps)]
        prepared = _summarize(folder, entries, done, config.data.require)
        if prepared.pending or not prepared.kept:
            (folder / layout.FINISHED).unlink(missing_ok=True)
        else:
            about = {**plan, "sources": sources, "options": options, "refused": prepared.refused}
            _finish(folder, about, entries, [part for part in done if part])
    return prepared


def _claim(folder: Path, plan: dict) -> None:
    path = folder / layout.PLAN
    if folder.exists() and not folder.is_dir():
        raise InputError(folder, "is a file", "Give a folder as --out")
    # Listed before the plan is looked for, since another machine may be starting too.
    occupied = folder.exists() and any(not f.name.startswith(".") for f in folder.iterdir())
    if not path.exists():
        if occupied:
            raise InputError(folder, "holds other files", "Give a new or empty folder as --out")
        write_json(path, plan)
    found = read_versioned(path, layout.FORMAT_VERSION)
    if found["frontend"] != plan["frontend"]:
        raise InputError(
            folder,
            f"holds shards of {found['frontend']['inputs']}, not {plan['frontend']['inputs']}",
            "Give another folder as --out",
        )


def _extract_all(
    folder: Path, todo: dict[int, tuple[Entry, str]], inputs: Sequence[str], workers: int | None
) -> None:
    if not todo:
        return
    (folder / layout.FINISHED).unlink(missing_ok=True)
    extract = functools.partial(parts.extract, inputs=inputs)
    results = map_in_workers(extract, [entry for entry, _ in todo.values()], workers)
    bar = progress_bar(results, "prepare", "recording", total=len(todo))
    for result, (number, (entry, stamp)) in zip(bar, todo.items(), strict=True):
        if isinstance(result, BrokenPart):
            raise result
        if isinstance(result, InputError):
            parts.write_refusal(folder, number, stamp, str(result))
        elif isinstance(result, Exception):
            files = ", ".join(map(str, entry.files))
            reason = f"{files}: {type(result).__name__}: {result}. See `stagejax inspect`."
            parts.write_refusal(folder, number, stamp, reason)
        else:
            parts.write_part(folder, number, entry, stamp, result, inputs)
            for warning in result.warnings:
                logger.warning("%s: %s", entry.recording, warning)


def _summarize(
    folder: Path, entries: list[Entry], done: list[tuple[dict, dict] | None], require: str
) -> Prepared:
    kept, refused = {}, {}
    for entry, part in zip(entries, done, strict=True):
        if part and "refused" in part[0]:
            refused[entry.recording] = part[0]["refused"]
        elif part:
            counted = valid_epochs(part[1]["present"], require)
            counted &= part[1]["stages"] != Stage.UNSCORED
            kept[entry.recording] = (len(counted), int((~counted).sum()))
    return Prepared(folder, kept, refused, len(entries) - len(kept) - len(refused))


def _finish(folder: Path, about: dict, entries: list[Entry], done: list[tuple[dict, dict]]) -> None:
    """Joins the parts into one index, and only then marks the folder as a dataset."""
    kept = [(part, arrays) for part, arrays in done if "refused" not in part]
    index = {name: np.concatenate([arrays[name] for _, arrays in kept]) for name in kept[0][1]}
    stored = [layout.StoredRecording(**part["recording"]) for part, _ in kept]
    stored = people.identify(stored, [entries[r.shard] for r in stored], index)
    recordings = [dataclasses.asdict(recording) for recording in stored]
    nights = [(r.name, r.subject, r.cohort, r.epochs) for r in stored]
    digest = hashlib.sha256(repr(nights).encode())
    for name in ("stages", "present", "checksums"):
        digest.update(index[name].tobytes())
    inputs, dtype = about["frontend"]["inputs"], kept[0][0]["dtype"]
    metadata = {
        **about,
        "shape": input_shape(inputs),
        "channels": channel_names(inputs),
        "revisions": recipe_revisions(inputs),
        "dtype": dtype,
        "fingerprint": digest.hexdigest()[:16],
    }
    spec = records.feature_spec(input_shape(inputs), dtype, len(inputs))
    (folder / layout.FINISHED).unlink(missing_ok=True)
    parts.remove_from(folder, len(done))
    write_arrays(folder / layout.INDEX, {"recordings": recordings}, index)
    write_json(folder / layout.METADATA, metadata)
    lengths = [int("refused" not in part) for part, _ in done]
    records.write_dataset_info(folder, spec, lengths, sum(part["bytes"] for part, _ in kept))
