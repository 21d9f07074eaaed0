"""Which format a file is in, judged by its content. Each has a module with `read(source)`."""

import dataclasses
import importlib
import os
import pathlib
import re
from types import ModuleType

from stagejax.errors import InputError
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import PACKED_SUFFIX, Source
from stagejax.readers.parsing.text import marked_encoding
from stagejax.recording import Recording

# Patterns of a file's first characters, tried in order.
_SIGNATURES = {
    "signals.edf": r"0[ \0]{7}[^\n]{160}|\xffBIOSEMI",
    "signals.axivity": r"MD\xfc\xff|MD\xfc\x03",
    "signals.geneactiv": r"Device Identity",
    "signals.agd": r"SQLite format 3",
    "signals.parquet": r"PAR1",
    "exports.fit": r"(?s)[\x0c\x0e].{7}\.FIT",
    "exports.embraceplus": r"Obj\x01",
    "exports.excel": r"\xd0\xcf\x11\xe0",
    "exports.polar": r"\s*\[Params\]",
    "exports.apple": r"(?s)\s*(?=<).*<(!DOCTYPE )?HealthData\b",
    "scorings.matlab_stages": r"MATLAB \d",
    "scorings.xml_scoring": r"\s*<",
    "exports.json_files": r"\s*(\[\s*([\]\[{\"\d-]|null)|\{)",
    "signals.actilife_csv": r"\W*Data (Table )?File Created By ActiGraph",
    "signals.actiware": r"[^\n]{0,60}Actiware",
    "signals.mmash_tables": r"(?i)[^\n]*\b(ibi_s|Vector Magnitude)\W+day\W+time\W*\n",
    "signals.slpdb_text": r"Elapsed time +Sample #|\s*[\d:.]+\t\[0\]\t",
}
# Formats that have no signature.
_ENDINGS = {
    "signals.awd": (".awd",),
    "signals.walch_counts": ("_cleaned_counts.out",),
    "signals.wfdb_record": (".hea",),
    "signals.wfdb_annotations": (".st", ".atr", ".ecg", ".qrs", ".wqrs"),
}
_SIGNED = {
    **dict.fromkeys((".edf", ".bdf"), "EDF or BDF"),
    ".cwa": "Axivity",
    ".gt3x": "ActiGraph",
    ".agd": "ActiGraph",
    ".zip": "zip",
    ".parquet": "Parquet",
    ".fit": "FIT",
    ".avro": "Avro",
    ".xlsx": "Excel",
}
_LISTED = {*_SIGNED, ".rec", ".bin", ".awd", ".hea", ".csv", ".tsv", ".txt", ".xml", ".json", ".st"}
_LISTED = (_LISTED - {".xlsx"}) | {".hrm"}  # a workbook in a folder mostly describes its people
_FROM_ARRAYS = "Load them in Python and pass them to stagejax.readers.from_arrays"
_FOREIGN = {
    r"\s*(<\?xml[^>]*>\s*)?(?><!--.*?-->\s*)*<(!doctype html|html|head|body)": (
        "is a web page (HTML), probably a login or error page saved in place of the data",
        "Download the file again",
    ),
    r"version https://git-lfs": ("is a Git LFS pointer, not the data", "Run `git lfs pull`"),
    r"\x93NUMPY": ("holds a NumPy array", _FROM_ARRAYS),
}


def read(source: Source) -> Recording | Selector:
    name, source = identify(source)
    return _reader(name).read(source)


def identify(source: Source) -> tuple[str, Source]:
    """The module that reads `source`, and the file to give it."""
    path = source.path
    if not os.path.exists(path):
        header = path.parent / f"{path.name}.hea"  # WFDB records go by their bare name
        if not os.path.exists(header):
            raise source.error("does not exist", "Check the path")
        return "signals.wfdb_record", dataclasses.replace(source, path=header)
    if path.is_dir():
        if (found := export_in_folder(source)) is None:
            raise source.error("is a folder, and not one device's export", "Name a file in it")
        return found
    if not path.is_file():
        raise source.error("is not a regular file", "Save the data to a file and name that")
    head = source.head(2048)
    if not head:
        raise source.error("is empty", "Check that it was copied whole")
    if head.startswith(b"PK\x03\x04") and not source.member:
        return _identify_archive(source)
    text = head.decode(marked_encoding(head) or "latin-1", "replace").lstrip("\ufeff")
    for pattern, (cause, remedy) in _FOREIGN.items():
        if re.match(pattern, text, re.IGNORECASE | re.DOTALL):
            raise source.error(cause, remedy)
    suffix = _suffix(source.member or path.name)
    has_header = path.with_suffix(".hea").exists()
    if suffix in (".dat", ".mat") and has_header:
        return "signals.wfdb_record", source
    for name, endings in _ENDINGS.items():
        if path.name.lower().endswith(endings):
            return name, source
    for name, pattern in _SIGNATURES.items():
        if re.match(pattern, text):
            return name, source
    if suffix == ".json":
        return "exports.json_files", source
    if suffix in _SIGNED:
        raise source.error(
            f"is not a valid {_SIGNED[suffix]} file: it does not begin with that format's header",
            "Export or download it again",
        )
    is_e4 = re.fullmatch(r"(bvp|acc|hr|ibi)\.csv", path.name.lower())
    return "signals.empatica" if is_e4 and _has_e4_header(text) else "exports.tables", source


def export_in_folder(source: Source) -> tuple[str, Source] | None:
    """As `identify`, if the folder is the export of one device, and so one recording."""
    from stagejax.readers.exports import embraceplus, fitbit

    path = source.path
    if is_empatica_folder(path):
        return "signals.empatica", source
    names = sorted(os.listdir(path))
    if "manifest.csv" in names:
        return None
    if embraceplus.chunks(path):
        return "exports.embraceplus", source
    if any(map(fitbit.DAILY_FILE.fullmatch, names)):
        return "exports.fitbit", source
    if "export_cda.xml" in names or path.name == "apple_health_export":
        return _apple_export([dataclasses.replace(source, path=path / name) for name in names])
    return None


def is_empatica_folder(path: pathlib.Path) -> bool:
    for name in ("BVP.csv", "ACC.csv", "bvp.csv", "acc.csv"):
        if os.path.isfile(path / name):
            head = Source(path / name).head(400)
            return _has_e4_header(head.decode(marked_encoding(head) or "latin-1", "replace"))
    return False


def has_known_suffix(path: pathlib.Path) -> bool:
    return _suffix(path.name) in _LISTED


def is_scoring(source: Source) -> bool:
    """Whether a file holds stages and no signals, from its first bytes alone."""
    try:
        name, source = identify(source)
        if name in ("signals.edf", "exports.tables"):
            return _reader(name.replace("exports.tables", "signals.delimited")).is_scoring(source)
    except InputError:
        return False  # it will be refused by name when it is read
    if name == "exports.json_files":
        return b"{" not in source.head(8)
    return name.startswith("scorings") or _suffix(source.path.name) == ".st"


def _reader(name: str) -> ModuleType:
    """Imported late, as most formats need a library of their own."""
    return importlib.import_module(f"stagejax.readers.{name}")


def _suffix(name: str) -> str:
    return pathlib.PurePath(PACKED_SUFFIX.sub("", name.lower())).suffix


def _apple_export(files: list[Source]) -> tuple[str, Source] | None:
    """Its name is in the language of the phone."""
    for file in files:
        if _suffix(file.member or file.path.name) == ".xml" and b"HealthData" in file.head(2048):
            return "exports.apple", file
    return None


def _has_e4_header(text: str) -> bool:
    """A start time on the first line, and a rate or the word IBI after it."""
    start = r"\ufeff?\s*(\d{10}|\d{4}-\d\d-\d\d )"
    return bool(re.match(rf"{start}[^\r\n]*(IBI|[\r\n]+\d\d?([.,]0*)?\s*[,;\r\n])", text))


def _identify_archive(source: Source) -> tuple[str, Source]:
    names = source.archived()
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
        return "exports.excel", source
    shallow = [dataclasses.replace(source, member=name) for name in names if name.count("/") < 2]
    if found := _apple_export(shallow):
        return found
    members = source.members()
    if "info.txt" in members and members.keys() & {"log.bin", "activity.bin"}:
        return "signals.gt3x", source
    if members.keys() & {"bvp.csv", "acc.csv", "ibi.csv"} and len(members) > 1:
        return "signals.empatica", source
    if all(name.endswith(".npy") for name in members):
        raise source.error("holds NumPy arrays", _FROM_ARRAYS)
    if len(members) != 1:
        raise source.error(
            "is a zip archive, but no Apple Health or Empatica export, .gt3x or single file",
            "Unpack it and give the file or folder with the recording",
        )
    return identify(*members.values())
