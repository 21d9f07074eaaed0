"""Time and peak memory of each command on a small and a large cohort, and on a 14-day recording.

python -m benchmarks.scale [--nights 200 2000] [--hours 0.5] [--days 1 14]
"""

import argparse
import pathlib
import tempfile

from benchmarks.commands import measure

_EDF_HEADER_BYTES, _EDF_RECORDS = slice(184, 192), slice(236, 244)


def cohort(folder: pathlib.Path, nights: int, hours: float) -> None:
    label, shards, run = f"{nights} nights", folder / "shards", folder / "run"
    measure(label, "simulate", folder / "cohort", f"--nights={nights}", f"--hours={hours}")
    measure(label, "prepare", folder / "cohort/manifest.csv", "--config=demo", "--out", shards)
    # Steps in proportion to the nights, and one validation.
    length = f"--config.train.max_steps={nights // 10}", f"--config.train.validate_every={nights}"
    measure(label, "train", "--config=demo", *length, "--data", shards, "--workdir", run)
    measure(label, "evaluate", run)
    measure(label, "report", run)


def repeat(edf: pathlib.Path, times: int) -> pathlib.Path:
    """An EDF of these records over and over, since the simulator stops at two days."""
    content, longer = edf.read_bytes(), edf.with_name(f"{times}-times.edf")
    header = bytearray(content[: int(content[_EDF_HEADER_BYTES])])
    header[_EDF_RECORDS] = b"%-8d" % (times * int(header[_EDF_RECORDS]))
    with longer.open("wb") as file:
        file.writelines([header, *[content[len(header) :]] * times])
    return longer


def days(folder: pathlib.Path, counts: list[int], run: pathlib.Path) -> None:
    measure("1 day", "simulate", folder, "--nights=1", "--hours=24")
    for count in counts:
        command = "predict", repeat(folder / "sim0-0000.edf", count), "--out", folder / "out"
        measure(f"{count} days, wrist", *command)
        measure(f"{count} days, demo", *command, "--model", run)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nights", type=int, nargs="*", default=[200, 2000])
    parser.add_argument("--hours", type=float, default=0.5)
    parser.add_argument("--days", type=int, nargs="*", default=[1, 14])
    args = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as name:
        scratch = pathlib.Path(name)
        # So that no size pays for compiling what the others use.
        cohort(scratch / "warm-up", 20, args.hours)
        for nights in args.nights:
            cohort(scratch / f"{nights}-nights", nights, args.hours)
        days(scratch / "days", args.days, scratch / "warm-up/run")


if __name__ == "__main__":
    main()
