"""Open cohorts from PhysioNet: resumable, and checked against its published SHA-256 sums."""

import concurrent.futures
import dataclasses
import fnmatch
import functools
import hashlib
import http.client
import logging
import pathlib
import re
import threading
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Sequence

from stagejax.errors import InputError
from stagejax.readers.cohorts.unpacking import unpack
from stagejax.system.bars import progress_bar
from stagejax.system.paths import PathLike

_logger = logging.getLogger(__name__)

PHYSIONET = "https://physionet.org/files"
OPEN_MIRROR = "https://physionet-open.s3.amazonaws.com"
"""PhysioNet's own copy of its open data, on AWS."""
CONNECTIONS = 4
"""PhysioNet throttles each connection, so a few files are fetched at once."""
_SUMS = "SHA256SUMS.txt"
_MAX_FILE_BYTES = 16 * 2**30
_WAITS_S = (1, 2, 4, 8)  # between attempts that bring nothing new
_TIMEOUT_S = 60


@dataclasses.dataclass(frozen=True)
class OpenCohort:
    """Where a cohort lies below the base URL, and which of its files the readers use."""

    path: str
    files: str
    credit: str
    size: str
    packed: bool = False


OPEN_COHORTS = {
    "sleep-accel": OpenCohort(
        "sleep-accel/1.0.0", r"(motion|heart_rate|labels)/.*", "Walch et al. 2019", "2.2 GB"
    ),
    "bidsleep": OpenCohort("bidsleep-dataset/1.0.1", r".*\.(csv|mat)", "Song et al.", "28 GB"),
    "slpdb": OpenCohort(
        "slpdb/1.0.0", r"slp\w+\.(hea|ecg|st)", "Ichimaru and Moody 1999", "a few MB"
    ),
    "cap": OpenCohort("capslpdb/1.0.0", r"[a-z]+\d+\.(edf|txt)", "Terzano et al. 2001", "40 GB"),
    "mmash": OpenCohort("mmash/1.0.0", r"MMASH\.zip", "Rossi et al. 2020", "23 MB", packed=True),
}


def download(
    name: str,
    folder: PathLike,
    *,
    base_url: str = PHYSIONET,
    only: Sequence[str] = (),
    connections: int = CONNECTIONS,
) -> list[pathlib.Path]:
    """Fetches what `folder` lacks of a cohort, and returns the paths of all its files.

    Args:
        base_url: A mirror that is laid out as PhysioNet is.
        only: Shell patterns; if any are given, a file's path must contain a match of one.
        connections: How many files are fetched at once.
    """
    if name not in OPEN_COHORTS:
        raise InputError(
            name,
            "is not an open cohort that stagejax can fetch",
            f"Choose {', '.join(OPEN_COHORTS)}; MESA, STAGES and DREAMT need a data use agreement",
        )
    if not re.match(r"https?://[^/\s]+", base_url):
        raise InputError("--base-url", f"{base_url!r} is not a web address", "Begin with https://")
    if not 1 <= connections <= 16:
        raise InputError("--connections", f"cannot be {connections}", "Give 1 to 16")
    cohort, root = OPEN_COHORTS[name], pathlib.Path(folder).expanduser()
    url = f"{base_url.rstrip('/')}/{cohort.path}"
    _logger.info("All of %s is about %s", name, cohort.size)
    if base_url == PHYSIONET:
        _logger.info("If this is slow, try PhysioNet's mirror: --base-url %s", OPEN_MIRROR)
    try:
        sums = _checksums(f"{url}/{_SUMS}", root)
        wanted = [
            path
            for path in sums
            if re.fullmatch(cohort.files, path) and (cohort.packed or _is_asked_for(path, only))
        ]
        if not wanted:
            raise InputError(
                url, "lists none of the files asked for", "Check --only and --base-url"
            )
        wanted += [path for path in sums if path.startswith("LICENSE")]
        _fetch_all(url, root, {path: sums[path] for path in wanted}, name, connections)
        if cohort.packed:
            wanted += unpack(root / wanted[0], lambda path: _is_asked_for(path, only))
    except OSError as error:
        raise InputError(
            error.filename or root,
            f"cannot be written ({error.strerror})",
            "Free some space or choose another folder; the same command resumes",
        ) from error
    _logger.info(
        "These data are by %s: cite them and PhysioNet, and keep to their licence", cohort.credit
    )
    return [root / path for path in wanted]


def _is_asked_for(path: str, only: Sequence[str]) -> bool:
    return not only or any(fnmatch.fnmatch(path, f"*{pattern}*") for pattern in only)


def _fetch_all(
    url: str, root: pathlib.Path, sums: dict[str, str], name: str, connections: int
) -> None:
    """The first failure, or Ctrl-C, stops the others where a later run can resume them."""
    stop = threading.Event()
    jobs = [
        functools.partial(
            _fetch_checked, f"{url}/{urllib.parse.quote(path)}", root / path, checksum, stop
        )
        for path, checksum in sums.items()
    ]
    bar = progress_bar(None, name, "file", total=len(jobs))
    with bar, concurrent.futures.ThreadPoolExecutor(connections) as pool:
        try:
            # One file first, so that a wrong mirror or a full disk is found on one connection.
            for batch in (jobs[:1], jobs[1:]):
                for done in concurrent.futures.as_completed(map(pool.submit, batch)):
                    done.result()
                    bar.update()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _checksums(url: str, root: pathlib.Path) -> dict[str, str]:
    partial = root / f".{_SUMS}.partial"
    root.mkdir(parents=True, exist_ok=True)
    partial.unlink(missing_ok=True)
    _fetch(url, partial, threading.Event())
    lines = partial.read_text(errors="replace").splitlines()
    partial.unlink()
    sums = {}
    for line in filter(str.strip, lines):
        match = re.fullmatch(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?([^\\:\0]+?)\s*", line)
        if not match or match[2].startswith("/") or ".." in match[2].split("/"):
            raise InputError(
                url,
                f"has {line[:100]!r}, not the checksum of a file in its folder",
                "Check --base-url",
            )
        sums[match[2]] = match[1].lower()
    return sums


def _fetch_checked(url: str, path: pathlib.Path, checksum: str, stop: threading.Event) -> None:
    if stop.is_set() or (path.is_file() and _sha256(path) == checksum):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    for _ in range(2):  # what an earlier run left may be what is wrong
        _fetch(url, partial, stop)
        if stop.is_set():
            return
        if _sha256(partial) == checksum:
            partial.replace(path)
            return
        partial.unlink()
    raise InputError(
        url, "does not match its published checksum", "Try again later, or another --base-url"
    )


def _fetch(url: str, partial: pathlib.Path, stop: threading.Event) -> None:
    """Completes `partial`, trying again for as long as each attempt gets further."""
    waits_s, most = list(_WAITS_S), -1
    while (problem := _continue(url, partial, stop)) is not None and not stop.is_set():
        size = partial.stat().st_size if partial.exists() else 0
        if size > max(most, 0):
            waits_s = list(_WAITS_S)
        elif waits_s:
            _logger.warning("%s: %s; trying again", url, problem)
            stop.wait(waits_s.pop(0))
        else:
            raise InputError(
                url,
                f"cannot be fetched ({problem})",
                "Check the connection; the same command resumes where this stopped",
            )
        most = max(most, size)


def _continue(url: str, partial: pathlib.Path, stop: threading.Event) -> str | None:
    """One attempt. Returns what went wrong, if another attempt could mend it."""
    have = partial.stat().st_size if partial.exists() else 0
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    try:
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_S)
    except urllib.error.HTTPError as error:
        if error.code == 416 and have:  # nothing is left to send
            return None
        if error.code in (408, 429) or error.code >= 500:
            return str(error)
        raise InputError(url, f"cannot be fetched ({error})", "Check --base-url") from None
    except (OSError, http.client.HTTPException) as error:
        return str(getattr(error, "reason", error))
    have = have if response.status == 206 else 0  # a server may ignore the range
    total = None if response.length is None else have + response.length
    bar = progress_bar(
        None,
        url.rpartition("/")[2],
        "B",
        total=total,
        initial=have,
        unit_scale=True,
        leave=False,
        delay=2,
    )
    with response, bar, partial.open("ab" if have else "wb") as file:
        while not stop.is_set():
            try:
                data = response.read1(2**20)
            except (OSError, http.client.HTTPException) as error:
                return str(error)
            if not data:
                return None if total in (None, file.tell()) else "the connection broke"
            bar.update(file.write(data))
            if file.tell() > _MAX_FILE_BYTES:
                raise InputError(url, "is larger than any file of a cohort", "Check --base-url")
    return "it was stopped"


def _sha256(path: pathlib.Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
