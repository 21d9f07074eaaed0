"""Tables as CSV, in which a name never becomes a formula."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.system.paths import Path, write_atomic

# A spreadsheet in many locales also starts a new cell at a semicolon or a tab.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+@-])""")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """The columns are the keys of all rows. What is undefined or absent is an empty cell."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_atomic(path, text.getvalue().encode(errors="replace"))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else None
    if isinstance(value, list | tuple | dict):
        value = json.dumps(value)
    return _FORMULA.sub(r"\1'", value) if isinstance(value, str) else value
