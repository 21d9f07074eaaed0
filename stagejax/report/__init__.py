"""Figures, terminal text and the HTML report."""

from typing import Any

__all__ = ["write_report"]


def __getattr__(name: str) -> Any:
    # `predict` imports this package too, and must not wait for Matplotlib.
    if name != "write_report":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from stagejax.report.reports import write_report

    return write_report
