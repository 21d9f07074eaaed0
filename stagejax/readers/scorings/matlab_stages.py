"""BIDSleep's labels.mat: one stage an epoch from a start that is given in US Eastern time."""

import dataclasses
import io

import numpy as np
import scipy.io

from stagejax.readers.parsing.limits import MAX_DOCUMENT_BYTES
from stagejax.readers.parsing.source import STAGES, UNKNOWN, Source
from stagejax.readers.parsing.times import parse_stamp
from stagejax.readers.scorings.epochs import from_sequence
from stagejax.recording import Recording


def read(source: Source) -> Recording:
    name = source.picks.get(STAGES) or source.picks.get(UNKNOWN) or "expert_label"
    with source.parsing("a MATLAB file"):
        stream = io.BytesIO(source.head(MAX_DOCUMENT_BYTES))
        content = scipy.io.loadmat(stream, variable_names=[name, "recStart"], squeeze_me=True)
    if not {name, "recStart"} <= content.keys():
        raise source.error(
            f"is a MATLAB file without BIDSleep's {name} and recStart",
            "Save its signals or stages as CSV",
        )
    hypnogram = from_sequence(source, [str(code) for code in np.ravel(content[name])], "bidsleep")
    eastern = dataclasses.replace(source.options, time_zone="America/New_York")
    start = parse_stamp(
        dataclasses.replace(source, options=eastern), str(content["recStart"]), "mdy"
    )
    return Recording(hypnogram=hypnogram, start=start, format="BIDSleep labels")
