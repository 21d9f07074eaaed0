"""Progress bars that stay readable in a log file."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress_bar(items: Iterable | None, label: str, unit: str, **options: Any) -> tqdm:
    """On stderr. Where that is no terminal, it is redrawn only twice a minute."""
    seconds = 0.5 if sys.stderr.isatty() else 30
    return tqdm(items, label, unit=unit, mininterval=seconds, maxinterval=60, miniters=1, **options)
