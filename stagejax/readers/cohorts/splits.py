"""The splits file: which subjects train, validate and test, or which fold each is in."""

import pathlib

from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import fold, tidy
from stagejax.readers.parsing.vocabulary import code_of
from stagejax.system.paths import PathLike

SUBJECT_COLUMNS = ("subject", "subjectid", "participant", "participantid")
# Zhai et al. publish their split of MESA under these headings, with 0001 written as 1.0.
_ZHAI_COLUMNS = ("segment", "uids")
_SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("validation", "val", "valid", "validate", "dev"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}


def read_splits(path: PathLike) -> dict[str, str | int]:
    """Each subject's split or fold, from a table with `subject` and one of `split` and `fold`."""
    source = Source(pathlib.Path(path).expanduser())
    known = (*SUBJECT_COLUMNS, "split", "fold", *_ZHAI_COLUMNS)
    table = Table(source, lambda name: fold(name) in known)
    subject = table.find(*SUBJECT_COLUMNS)
    columns = {name: i for name in ("split", "fold") if (i := table.find(name)) is not None}
    if of_mesa := tuple(map(fold, table.header)) == _ZHAI_COLUMNS:
        subject, columns = 1, {"split": 0}
    if subject is None or not columns:
        raise source.error(
            "lacks the column subject, or both split and fold",
            "Begin it with the line `subject,split` or `subject,fold`",
        )
    source.check_code_page()
    rows = list(table.rows())
    filled = [name for name, i in columns.items() if any(cells[i] for _, cells in rows)]
    if len(filled) != 1:
        raise source.error(
            "gives both splits and folds" if filled else "gives no subject a split or a fold",
            "Fill in exactly one of the two columns",
        )
    parse = parse_split if filled == ["split"] else parse_fold
    splits: dict[str, str | int] = {}
    for line, cells in rows:
        name, value = tidy(cells[subject]), parse(source, line, cells[columns[filled[0]]])
        if not name or value is None:
            raise source.error(f"line {line} lacks its subject or {filled[0]}", "Fill it in")
        if of_mesa:
            name = name.removesuffix(".0").zfill(4)
        if fold(name) == "total":
            raise source.error(f"line {line} is a total, not a subject", "Remove it")
        if splits.setdefault(name, value) != value:
            raise source.error(
                f"line {line} puts {name} in {value}, and an earlier line in {splits[name]}",
                "Keep each subject in one",
            )
    return splits


def parse_split(source: Source, line: int, text: str) -> str | None:
    if text and fold(text) not in _SPLITS:
        raise source.error(f"line {line} has the split {text!r}", "Use train, validation or test")
    return _SPLITS[fold(text)] if text else None


def parse_fold(source: Source, line: int, text: str) -> int | None:
    number = code_of(text)
    if text and (number is None or number < 0):
        raise source.error(f"line {line} has the fold {text!r}", "Number the folds 0, 1, 2, ...")
    return number
