"""BIDSleep's labels.mat: one stage an epoch from a start that is given in US Eastern time."""

import dataclasses
import io

import numpy as np
import scipy.io

from stagejax.readers.limits import MAX_DOCUMENT_BYTES
from stagejax.readers.scoring import from_sequence
from stagejax.readers.source import STAGES, UNKNOWN, Source
from stagejax.readers.times import parse_stamp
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
