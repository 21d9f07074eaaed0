"""The exceptions that are a message to the user rather than a fault in the program."""

from collections.abc import Iterable


class InputError(ValueError):
    """Names what is at fault (a file, a flag, a config key), why, and what to do about it.

    The command line prints it as one message and exits with status 2.
    """

    def __init__(self, source: object, cause: str, remedy: str) -> None:
        # All three go to the base class so that the error survives a trip between processes.
        super().__init__(str(source), cause, remedy)
        self.source = str(source)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        if not self.remedy:  # a traceback speaks for itself
            return f"{self.source}: {self.cause}"
        end = "" if self.remedy.endswith((".", "?")) else "."
        return f"{self.source}: {self.cause.rstrip('.')}. {self.remedy}{end}"


class Damaged(InputError):
    """A file of ours could be read, and what it holds is wrong."""


class BrokenPart(InputError):
    """A part of the user's own does not keep its contract, so no other input would fare better."""

    def __init__(self, part: object, expected: str, received: str) -> None:
        cause = f"expected {expected}, received {received}"
        super().__init__(part, cause, "The manual's page on one's own parts has the contract")
        self.args = (str(part), expected, received)


class Interrupted(Exception):
    """Training was told to stop, and has saved its state. The same call again resumes it."""


def some_of(names: Iterable[str]) -> str:
    """The first few, for a message."""
    listed = sorted(names)
    return ", ".join(listed[:5]) + (f" and {len(listed) - 5} more" if len(listed) > 5 else "")
