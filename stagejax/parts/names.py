"""How a config spells a part of one's own."""

import dataclasses
import os
import re

from stagejax.errors import InputError

INSTALLED = "installed"
"""The version of a part of a library, which is not copied."""

DIGITS = 12
_SPELLING = re.compile(
    rf"(.+\.py|\w+(?:\.\w+)*):(\w+(?:\.\w+)*)(?:@([0-9a-f]{{{DIGITS}}}|{INSTALLED})(?:-(\w+))?)?"
)


def is_own(name: object) -> bool:
    return isinstance(name, str) and ":" in name


@dataclasses.dataclass(frozen=True)
class Name:
    """`source:attribute`, and once it is pinned `@version` or `@version-variant`.

    Attributes:
        version: The start of its files' digest, or `INSTALLED`.
        variant: Tells a front end's options apart, since shards know their inputs by name alone.
    """

    source: str
    attribute: str
    version: str | None = None
    variant: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Name":
        if not (match := _SPELLING.fullmatch(text)):
            remedy = "Write file.py:Name or package.module:Name"
            raise InputError(text, "is not the name of a part", remedy)
        return cls(*match.groups())

    @property
    def is_file(self) -> bool:
        return self.source.endswith(".py")

    @property
    def short(self) -> str:
        """Without its folder and its version."""
        return f"{os.path.basename(self.source)}:{self.attribute}"

    @property
    def column(self) -> str:
        """What tables call a metric, to keep it apart from ours."""
        return f"metric_{self.attribute}"

    def __str__(self) -> str:
        version = f"@{self.version}" if self.version else ""
        variant = f"-{self.variant}" if self.variant else ""
        return f"{self.source}:{self.attribute}{version}{variant}"
