"""How much each input channel matters to each class, by SHAP (Zhai's Figure 7)."""

import dataclasses

import numpy as np

from stagejax.errors import InputError
from stagejax.experiments.classical.fitting import labelled_epochs, read_rows
from stagejax.experiments.evaluate import choose_nights
from stagejax.frontends import channel_names
from stagejax.runs.classical.model import Learnt
from stagejax.runs.classical.table import MODELS
from stagejax.runs.run import Run
from stagejax.stages import class_names
from stagejax.system.paths import PathLike


@dataclasses.dataclass(frozen=True, eq=False)
class Importance:
    """`values[class, channel]` is the mean absolute SHAP value over `epochs` epochs."""

    values: np.ndarray
    channels: tuple[str, ...]
    epochs: int

    def rows(self) -> list[dict[str, str | float]]:
        """One for each channel, the most important first."""
        names, totals = class_names(len(self.values)), self.values.sum(axis=0)
        return [
            {
                "channel": self.channels[channel],
                "total": float(totals[channel]),
                **dict(zip(names, self.values[:, channel].tolist(), strict=True)),
            }
            for channel in np.argsort(-totals, kind="stable")
        ]


def importance(run: Run, data: PathLike | None, *, split: str, epochs: int) -> Importance:
    """Explains at most `epochs` scored epochs, drawn from the people that `evaluate` would take."""
    config = run.config
    model = MODELS.get(config.model.name) if run.info.kind == "classical" else None
    if not isinstance(model, Learnt):
        names = ", ".join(name for name, model in MODELS.items() if isinstance(model, Learnt))
        raise InputError(
            run.path,
            f"holds {'an ensemble' if run.info.kind == 'ensemble' else config.model.name}",
            f"Give a run of {names}. A network has `load_run(path).saliency(recording)`",
        )
    if epochs < 1:
        raise InputError("--epochs", f"cannot be {epochs}", "Give 1 or more")
    shards = run.open_shards(data)
    shards.check_inputs(config.frontend.inputs)
    labels = shards.labels(config.classes, config.data.require)
    scored = labelled_epochs(shards, labels, choose_nights(run, shards, split))
    drawn = np.sort(np.random.default_rng(config.seed).permutation(scored)[:epochs])
    explained = model.shap_values(run.variables, read_rows(shards, drawn, run.info.normalization))
    values = np.zeros((config.classes, shards.shape[-1]))
    values[run.variables["labels"]] = np.abs(explained).mean(axis=0).T
    return Importance(values, channel_names(shards.inputs), len(drawn))
