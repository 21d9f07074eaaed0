"""Time and peak memory of reading a DREAMT-shaped CSV, a 40-channel EDF and an Apple export.

python -m benchmarks.reading [--hours 8] [--folder DIR] [--only NAME]

Each reader runs once in a fresh process, imports included, beside the usual library call.
"""

import argparse
import datetime
import pathlib
import subprocess
import sys
import tempfile
import time

import edfio
import numpy as np

_WRIST = ["TIMESTAMP", "BVP", "ACC_X", "ACC_Y", "ACC_Z", "HR", "Sleep_Stage"]
_STAGEJAX = "import stagejax; assert stagejax.read_recording(path).ppg.seconds == seconds"
_READERS = {
    "S002_PSG_df.csv": {
        "stagejax": _STAGEJAX,
        "pandas, the same columns": f"import pandas; pandas.read_csv(path, usecols={_WRIST})",
    },
    "night.edf": {
        "stagejax": _STAGEJAX,
        "edfio, the same channel": "import edfio; edfio.read_edf(path).get_signal('Pleth').data",
    },
    "export.xml": {
        "stagejax, one night": "import stagejax; "
        "assert stagejax.read_recording(path, only_period='2015-01-02').hr.seconds > 86_000"
    },
}
# Unlike getrusage, this does not begin at the peak of the parent process.
_PEAK = "print([n.split()[1] for n in open('/proc/self/status') if 'VmHWM' in n][0])"


def write_dreamt(path: pathlib.Path, epochs: int) -> None:
    """100 Hz, with 24 columns of polysomnography beside the wrist's."""
    rng = np.random.default_rng(0)
    wrist = rng.normal([0, 0, 0, 64, 60], [50, 1, 1, 1, 1], (3000, 5)).round(2)
    others = rng.normal(0, 0.1, (3000, 24))
    cells = [
        (",".join(map(str, one)), ",".join(map(str, other)))
        for one, other in zip(wrist, others, strict=True)
    ]
    with path.open("w") as file:
        print(*_WRIST, *(f"PSG{n}" for n in range(24)), sep=",", file=file)
        for epoch in range(epochs):
            stage = ("W", "N1", "N2", "N3", "R")[epoch // 10 % 5]
            file.writelines(
                f"{30 * epoch + row / 100:.2f},{one},{stage},{other}\n"
                for row, (one, other) in enumerate(cells)
            )


def write_edf(path: pathlib.Path, epochs: int) -> None:
    wave = np.random.default_rng(0).normal(size=30 * 256)
    labels = [*(f"EEG {n}" for n in range(39)), "Pleth"]
    content = edfio.Edf([edfio.EdfSignal(wave, 256, label=label) for label in labels]).to_bytes()
    with path.open("wb") as file:
        file.write(content[:236] + b"%-8d" % (30 * epochs) + content[244 : 256 * 41])
        file.writelines([content[256 * 41 :]] * epochs)


def write_apple(path: pathlib.Path, epochs: int) -> None:
    """2 GB for eight hours' worth of `epochs`, all of it heart rates, which is the worst case."""
    first = datetime.datetime(2015, 1, 1)
    with path.open("w") as file:
        print('<?xml version="1.0" encoding="UTF-8"?>\n<HealthData locale="en_GB">', file=file)
        for minute in range(4750 * epochs):
            at = f"{first + datetime.timedelta(minutes=minute)} +0100"
            file.write(
                ' <Record type="HKQuantityTypeIdentifierHeartRate" sourceName="Apple Watch" '
                'sourceVersion="10.4" device="&lt;&lt;HKDevice: 0x283a8c0a0&gt;, name:Apple Watch, '
                'manufacturer:Apple Inc., model:Watch, hardware:Watch6,2&gt;" unit="count/min" '
                f'creationDate="{at}" startDate="{at}" endDate="{at}" value="{55 + minute % 20}">\n'
                '  <MetadataEntry key="HKMetadataKeyHeartRateMotionContext" value="0"/>\n'
                " </Record>\n"
            )
        print("</HealthData>", file=file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--folder", help="where to write the files, which are then removed")
    parser.add_argument("--only", choices=_READERS, help="one of the files")
    args = parser.parse_args()
    epochs = round(120 * args.hours)
    writers = (write_dreamt, write_edf, write_apple)
    for (name, readers), write in zip(_READERS.items(), writers, strict=True):
        if args.only not in (None, name):
            continue
        with tempfile.TemporaryDirectory(dir=args.folder) as folder:
            path = pathlib.Path(folder, name)
            write(path, epochs)
            print(f"{name}: {path.stat().st_size / 1e6:.0f} MB")
            for reader, code in readers.items():
                script = f"path, seconds = {str(path)!r}, {30 * epochs}; {code}; {_PEAK}"
                began = time.perf_counter()
                peak_kib = int(subprocess.check_output([sys.executable, "-c", script]))
                seconds = time.perf_counter() - began
                print(f"  {reader:<26} {seconds:6.1f} s {peak_kib * 1024 / 1e6:6.0f} MB")


if __name__ == "__main__":
    main()
