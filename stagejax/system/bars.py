"""Progress bars that stay readable in a log file."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


class _Lines:
    """Gives each drawing a line of its own, so that no message lands at the end of one."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)


def progress_bar(items: Iterable | None, label: str, unit: str, **options: Any) -> tqdm:
    """On stderr. Where that is no terminal, it is drawn only twice a minute."""
    file, seconds = (sys.stderr, 0.5) if sys.stderr.isatty() else (_Lines(), 30)
    pace = {"mininterval": seconds, "maxinterval": 60, "miniters": 1}
    return tqdm(items, label, file=file, unit=unit, **pace, **options)
