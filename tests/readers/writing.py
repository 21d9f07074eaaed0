"""Small files in the real formats."""

import datetime
import functools
import operator
import struct

import edfio
import numpy as np

NAMES = ["W", "N1", "N2", "N3", "REM"]
START = datetime.datetime(2024, 3, 14, 22, 30)
# The worked example of ActiGraph's description of its format: three samples from 2008-03-29 12:00.
GT3X_PACKED = bytes.fromhex("006008EBD007009EBF007008EBF0")
GT3X_INFO = "Serial Number: NEO1\r\nSample Rate: 3\r\nStart Date: 633423888000000000\r\n"


def pulse_wave(seconds, rate_hz):
    """One pulse a second, rising in a fifth of it."""
    phase = (np.arange(round(seconds * rate_hz)) / rate_hz) % 1
    return np.interp(phase, [0, 0.2, 1], [0, 1, 0])


def gravity(samples):
    wobble = 0.01 * np.sin(np.arange(samples))
    return np.stack([wobble, 0.6 + wobble, -0.8 + wobble], axis=1)


def write(path, *lines, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(f"{line}\n" for line in lines).encode(encoding))
    return path


def write_columns(path, header, *columns, delimiter=","):
    rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
    return write(path, *([header] if header else []), *rows)


def write_edf(path, *channels, start=START, annotations=None):
    """Each channel is (label, values, rate_hz) or (label, values, rate_hz, unit)."""
    bdf = path.suffix == ".bdf"
    signals = [
        (edfio.BdfSignal if bdf else edfio.EdfSignal)(
            np.asarray(values, float), rate_hz, label=label, physical_dimension="".join(unit)
        )
        for label, values, rate_hz, *unit in channels
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    (edfio.Bdf if bdf else edfio.Edf)(
        signals,
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=annotations and [edfio.EdfAnnotation(*note) for note in annotations],
    ).write(path)
    return path


def write_ppg_edf(path, seconds=120, **keywords):
    return write_edf(path, ("Pleth", pulse_wave(seconds, 32), 32), **keywords)


def patch(path, at, content):
    data = bytearray(path.read_bytes())
    data[at : at + len(content)] = content
    path.write_bytes(data)


def write_nsrr_xml(path, *events):
    """Each event is (type, concept, start, duration)."""
    return write(
        path,
        '<?xml version="1.0" encoding="UTF-8" standalone="no"?>',
        "<PSGAnnotation><EpochLength>30</EpochLength><ScoredEvents>",
        "<ScoredEvent><EventType/><EventConcept>Recording Start Time</EventConcept><Start>0</Start>"
        "<Duration>120</Duration><ClockTime>00.00.00 21.30.00</ClockTime></ScoredEvent>",
        *(
            f"<ScoredEvent><EventType>{kind}</EventType><EventConcept>{concept}</EventConcept>"
            f"<Start>{start}</Start><Duration>{duration}</Duration></ScoredEvent>"
            for kind, concept, start, duration in events
        ),
        "</ScoredEvents></PSGAnnotation>",
    )


def write_remlogic(path):
    """W, N1, N3, REM from 23:59:00, with an apnoea and a phase of the cyclic pattern."""
    return write(
        path,
        "RemLogic Event Export",
        "Patient:\tN 1",
        "Recording Date:\t01/01/2009",
        "",
        "Events Included:",
        "MCAP-A1",
        "SLEEP-REM",
        "SLEEP-S0",
        "",
        "Scoring Session:",
        "",
        "Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation",
        "W\tUnknown Position\t23:59:00\tSLEEP-S0\t30\tROC-LOC",
        "S1\tLeft\t23:59:30\tSLEEP-S1\t30\tROC-LOC",
        "S1\tLeft\t23:59:41\tMCAP-A1\t5\tEEG-Fp2-F4",
        "S4\tLeft\t00.00.00\tSLEEP-S4\t30\tROC-LOC",
        "S4\tLeft\t00:00:05\tAPNEA-OBSTRUCTIVE\t12\tFlow",
        "R\tLeft\t00:00:30\tSLEEP-REM\t30\tROC-LOC",
    )


def gt3x_record(second, payload=GT3X_PACKED):
    content = struct.pack("<BBIH", 0x1E, 0, 1206792000 + second, len(payload)) + payload
    return content + bytes([255 - functools.reduce(operator.xor, content)])


def write_geneactiv(path):
    """Three pages at 50 Hz from `START`. In each, x is the number of the page."""
    lines = ["Device Identity", "Study Centre:Liege", "x gain:25000", "x offset:50", "y gain:25500"]
    lines += ["y offset:-100", "z gain:25500", "z offset:100", "Number of Pages:3"]
    for page in range(3):
        lines += ["Recorded Data", f"Page Time:2024-03-14 22:30:{6 * page:02}:000", "Unassigned:"]
        lines += ["Temperature:28.2", "Measurement Frequency:50.0", f"00{page}F660CDFFC" * 300]
    path.write_bytes("\r\n".join(lines).encode())
    return path
