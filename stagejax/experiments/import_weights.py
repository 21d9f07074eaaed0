"""`import-weights`: a run from the Keras weights of Olsen's network."""

from ml_collections import ConfigDict

from stagejax.config import check_config, get_config
from stagejax.config.code import own_parts
from stagejax.data.normalization import Normalization, select_channels
from stagejax.data.splits import Splits
from stagejax.errors import InputError
from stagejax.frontends import recipe_revisions
from stagejax.parts import ownership
from stagejax.runs.loading import load_run
from stagejax.runs.run import Run
from stagejax.store.keras_weights import read_unet
from stagejax.store.run_files import RunInfo, write_variables
from stagejax.system.paths import PathLike, as_path, filling
from stagejax.training.step import Learner, state_shapes


def import_weights(file: PathLike, config: ConfigDict | str, out: PathLike) -> Run:
    """Writes a run that predicts, evaluates and can be fine-tuned, as an export can.

    Args:
        file: In Keras's HDF5 format, such as the authors' `model-best.h5`.
        config: The network and the front end that it was trained with: `olsen:released` for theirs.
    """
    config, folder = get_config(config), as_path(out)
    check_config(config)
    if config.model.name != "unet" or config.members > 1 or config.data.normalize:
        raise InputError(
            "--config",
            "must be one `unet` with data.normalize=false, since a Keras file has no z-score",
            "Use --config=olsen:released for the authors' weights",
        )
    variables = read_unet(as_path(file), state_shapes(Learner.from_config(config)).variables)

    inputs = config.frontend.inputs
    off = select_channels(inputs, config.data.without, "config.data.without")
    normalization = Normalization.identity(len(off)).without(off)
    data = {"cohorts": ["unknown people (the weights were imported)"], "seen": {}}
    info = RunInfo(
        "network", config, normalization, Splits((), (), ()), data, recipe_revisions(inputs)
    )
    with filling(folder):
        write_variables(folder, variables, 0)
        info.write(folder)
    ownership.remember(own_parts(config))
    return load_run(folder, trust_code=True)  # it names this config's parts
