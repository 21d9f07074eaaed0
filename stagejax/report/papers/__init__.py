"""The report of `reproduce`: each paper's tables and figures, with its published values."""

from stagejax.report.papers import korkalainen, olsen, quino, zhai

PAPERS = {
    "olsen": olsen.PAPER,
    "korkalainen": korkalainen.PAPER,
    "quino": quino.PAPER,
    "zhai": zhai.PAPER,
}
