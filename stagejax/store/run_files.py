"""A run's `config.json` and `model.npz`: all that predicting needs."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from ml_collections import ConfigDict

import stagejax
from stagejax.config import check_config, flatten, get_config
from stagejax.config.code import FOLDER, write_code
from stagejax.config.settings import is_option
from stagejax.config.stored import FILE as CONFIG
from stagejax.config.stored import FORMAT_VERSION, restore_config
from stagejax.data.cohort import Cohort
from stagejax.data.normalization import Normalization, select_channels
from stagejax.data.splits import Splits
from stagejax.errors import InputError
from stagejax.frontends import recipe_revisions
from stagejax.parts import Name, is_own
from stagejax.system.archives import read_arrays, write_arrays
from stagejax.system.paths import UNFINISHED, Path, children, read_versioned, write_json

CHECKPOINTS = "checkpoints"
MEMBERS = "members"
MODEL = "model.npz"  # the best weights; there only while nothing is training
RESULTS = "results.json"

# These say how long a run goes on and what it keeps, not what it computes on the way.
_LENGTH_KEYS = {"train.max_steps", "train.max_passes"}
_FREE_KEYS = {
    "train.checkpoint_every",
    "train.checkpoint_every_s",
    "train.steps_per_call",
    "train.keep_checkpoints",
    "train.log_every",
    "train.profile_steps",
    "train.batch_per_device",  # its effect is stored as train.batch_size
    "data.splits_file",  # its effect is stored as the splits
    "model.convolution",
    "model.remat",
    "predict.whole_days",
}
_SCORING_KEYS = {
    "data.require",
    "data.without",
    "evaluate.metrics",
    "evaluate.overlap",
    "evaluate.segment_epochs",
    "evaluate.temperature",
    "model.convolution",
    "model.dtype",
    "model.precision",
}


@dataclasses.dataclass(frozen=True)
class RunInfo:
    """What `config.json` holds.

    Attributes:
        kind: "network", "classical" or "ensemble".
        data: Of the shards: `path`, `fingerprint`, `cohorts`, and whom the run has `seen`.
            An export keeps only the cohorts and the digests of the recordings' content.
            What `ensemble` wrote also has the `runs` that it was made of.
        revisions: Of each input's recipe, when the run was trained.
        combine: How an ensemble joins its members: "mean" or "max".
    """

    kind: str
    config: ConfigDict
    normalization: Normalization
    splits: Splits
    data: dict[str, Any]
    revisions: dict[str, int]
    combine: str = "mean"

    @classmethod
    def describe(cls, kind: str, config: ConfigDict, cohort: Cohort) -> "RunInfo":
        shards = cohort.shards
        data = {
            "path": str(shards.path),
            "fingerprint": shards.fingerprint,
            "cohorts": sorted(
                {shards.recordings[night].cohort for night in cohort.nights("train")}
            ),
            "seen": cohort.seen.to_json(),
        }
        revisions = recipe_revisions(shards.inputs)
        return cls(kind, config, cohort.normalization, cohort.splits, data, revisions)

    @classmethod
    def read(cls, folder: Path) -> "RunInfo":
        if not (folder.is_dir() and (folder / CONFIG).exists()):
            cause = f"holds no {CONFIG}" if folder.exists() else "does not exist"
            raise InputError(folder, cause, "Give a folder that `train` or `export` wrote")
        if (folder / UNFINISHED).exists():
            raise InputError(folder, "is only half written", "Run the same command again")
        stored = read_versioned(folder / CONFIG, FORMAT_VERSION)
        try:
            config = restore_config(get_config("base"), stored, folder / CONFIG)
            return cls(
                stored["kind"],
                config,
                Normalization(**flatten(stored["normalization"])),
                Splits(**flatten(stored["splits"])),
                stored["data"],
                stored.get("revisions", {}),
                stored["combine"],
            )
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                folder / CONFIG, f"is damaged ({error!r})", "Restore it from a copy"
            ) from error

    def write(self, folder: Path) -> None:
        fields = {**dataclasses.asdict(self), "config": self.config.to_dict()}
        versions = {"format_version": FORMAT_VERSION, "stagejax_version": stagejax.__version__}
        write_json(folder / CONFIG, versions | fields)
        write_code(folder, self.config)

    def scoring_settings(self) -> dict[str, Any]:
        return scoring_settings(self.config)

    def with_settings(self, overrides: Mapping[str, Any]) -> "RunInfo":
        config = get_config(self.config, overrides)
        changeable = {*filter(_is_for_scoring, overrides), "predict.whole_days"}
        if fixed := sorted(overrides.keys() - changeable):
            raise InputError(
                f"config.{fixed[0]}",
                "was fixed by training",
                f"Scoring can change {', '.join(sorted(_SCORING_KEYS))}",
            )
        check_config(config)
        off = select_channels(config.frontend.inputs, config.data.without, "config.data.without")
        return dataclasses.replace(
            self, config=config, normalization=self.normalization.without(off)
        )

    def portable(self) -> "RunInfo":
        """Without the paths and the people that it was trained with."""
        config = get_config(self.config, {"data.splits_file": None, "train.init_from": None})
        marks = self.data.get("seen", {}).get("marks", "")
        data = {"cohorts": self.data["cohorts"], "seen": {"marks": marks}}
        return dataclasses.replace(self, config=config, splits=Splits((), (), ()), data=data)

    def check_claim(self, folder: Path) -> None:
        """Refuses a folder that holds anything but this very run, or a shorter one."""
        if not (folder / CONFIG).exists():
            if any(not file.name.startswith(".") for file in children(folder)):
                raise InputError(folder, "holds other files", "Give a new or empty --workdir")
        elif changes := self.changes_from(RunInfo.read(folder)):
            raise InputError(
                folder,
                f"holds a run with other settings ({'; '.join(changes)})",
                "Resume with the old ones, or choose another --workdir; "
                "--config.train.init_from starts a new run from this one's weights",
            )

    def claim(self, folder: Path) -> None:
        """Starts a run in `folder`, or checks that the one there is the same and may go on."""
        self.check_claim(folder)
        old = RunInfo.read(folder) if (folder / CONFIG).exists() else None
        if old and self.changes_from(old, extending=False):
            (folder / RESULTS).unlink(missing_ok=True)
            # First, or after a kill the longer run would seem to have finished with these weights.
            if self.kind == "network" and config_changes(old.config, self.config, extending=False):
                (folder / MODEL).unlink(missing_ok=True)
        self.write(folder)

    def changes_from(self, stored: "RunInfo", *, extending: bool = True) -> list[str]:
        changes = config_changes(stored.config, self.config, extending=extending)
        if stored.data.get("fingerprint") != self.data["fingerprint"]:
            changes.append(f"it was trained on other data than {self.data['path']} now holds")
        # Who is tested shapes no step, though it outdates the results.
        elif self.splits != (
            dataclasses.replace(stored.splits, test=self.splits.test)
            if extending
            else stored.splits
        ):
            changes.append("its people were split differently")
        return changes


def config_changes(stored: ConfigDict, config: ConfigDict, *, extending: bool) -> list[str]:
    """Returns the differences that would give other weights, but for length if `extending`."""
    old, new = flatten(stored), flatten(config)
    # A cosine is stretched over the whole run, as one's own may be: its length shapes all.
    stretched = new["train.schedule"] == "cosine" or is_own(new["train.schedule"])
    free = _FREE_KEYS | (_LENGTH_KEYS if extending and not stretched else set())
    monitors = is_own(new["train.monitor"])
    return [
        _change(key, old.get(key), new.get(key))
        for key in new | old
        if old.get(key, ...) != new.get(key, ...) and key not in free
        if not key.startswith("evaluate.") or (monitors and is_option(key))
    ]


def scoring_settings(config: ConfigDict) -> dict[str, Any]:
    settings = {key: value for key, value in flatten(config).items() if _is_for_scoring(key)}
    if not settings["evaluate.metrics"]:
        del settings["evaluate.metrics"]
    return settings


def scoring_changes(results: Mapping[str, Any], config: ConfigDict) -> dict[str, Any]:
    """Returns the settings that results were scored with, where they are not the config's."""
    # A key that has come since had its default then.
    used = scoring_settings(get_config("base")) | flatten(results["settings"])
    own = scoring_settings(config)
    return {key: used.get(key) for key in used | own if used.get(key) != own.get(key)}


def member_folder(folder: Path, number: int) -> Path:
    return folder / MEMBERS / str(number)


def no_whole_checkpoint(run: Path, causes: str = "") -> InputError:
    remedy = "Restore them from a copy, or give `train` --restart to begin again at step 0"
    return InputError(run / CHECKPOINTS, f"holds no whole checkpoint{causes}", remedy)


def check_workdir(workdir: Path) -> None:
    """Refuses a path that Orbax takes for a glob, and where it would save nothing, silently."""
    if found := re.search(r"\[[^/]+\]|\\", str(workdir)):
        cause = f"has {found[0]} in its path, where Orbax cannot write checkpoints"
        remedy = "Choose a --workdir without square brackets and backslashes"
        raise InputError(workdir, cause, remedy)


def _is_for_scoring(key: str) -> bool:
    return key in _SCORING_KEYS or key.startswith("evaluate.options.")


def _change(key: str, old: Any, new: Any) -> str:
    if is_own(old) and is_own(new) and not is_option(key):
        was, now = Name.parse(old), Name.parse(new)
        if was.short == now.short:
            return f"{was.source} or a file that it imports has changed: see {FOLDER}/{was.version}"
    return f"{key} was {old!r} and is now {new!r}"


def write_variables(folder: Path, variables: dict[str, Any], step: int) -> None:
    arrays = {name: np.asarray(value) for name, value in flatten(variables).items()}
    write_arrays(folder / MODEL, {"step": step}, arrays)


def read_variables(folder: Path) -> tuple[dict[str, Any], int]:
    about, arrays = read_arrays(folder / MODEL)
    variables: dict[str, Any] = {}
    for name, value in arrays.items():
        *modules, leaf = name.split(".")
        branch = variables
        for module in modules:
            branch = branch.setdefault(module, {})
        branch[leaf] = value
    return variables, about["step"]
