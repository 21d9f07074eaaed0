"""Bounds far above real use, so that a damaged or hostile file is refused before it costs much."""

from stagejax.errors import InputError

MAX_SPAN_S = 92 * 86_400.0
MAX_RATE_HZ = 20_000.0
MAX_SAMPLES = 500_000_000
"""Of one signal: 57 days at 100 Hz."""
MAX_EXPANSION = 500
"""Of packed data past `MAX_DOCUMENT_BYTES`. Real signals expand 3 to 100 times."""
MAX_EXPANDED_BYTES = 32 * 2**30
MAX_DOCUMENT_BYTES = 64 * 2**20
"""Of XML and JSON, which are parsed whole."""
MAX_CELLS = 30_000_000
"""Of a workbook's sheet, up to its furthest row and column."""
MAX_LINE_CHARACTERS = 2**24


def check_span(source: object, seconds: float) -> None:
    if not seconds <= MAX_SPAN_S:
        raise InputError(
            source,
            f"its times span {seconds / 86_400:.6g} days, and the limit is "
            f"{MAX_SPAN_S / 86_400:.0f}",
            "Look for a stray timestamp or a wrong unit (--time-unit), or split the file",
        )


def check_signal(source: object, seconds: float, rate_hz: float) -> None:
    """Call it before making room for the samples."""
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise InputError(
            source,
            f"has a rate of {rate_hz:.6g} Hz, and the limit is {MAX_RATE_HZ:.0f} Hz",
            "Check the rate and the unit of its times (--rate-hz, --time-unit)",
        )
    check_span(source, seconds)
    if seconds * rate_hz > MAX_SAMPLES:
        raise InputError(
            source,
            f"spans {seconds * rate_hz:.3g} samples, and the limit is {MAX_SAMPLES:.0e}",
            "Look for a stray timestamp, or split the file",
        )


def check_expansion(source: object, packed_bytes: int, expanded_bytes: int) -> None:
    allowed = min(max(MAX_DOCUMENT_BYTES, MAX_EXPANSION * packed_bytes), MAX_EXPANDED_BYTES)
    if expanded_bytes > allowed:
        raise InputError(
            source,
            f"expands from {packed_bytes:,} bytes to more than the limit of {allowed:,}",
            "If it really is a recording, unpack it yourself and give the unpacked file",
        )
