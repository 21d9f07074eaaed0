"""A user's own parts, which a config names as `file.py:Name` or `package.module:Name`.

Checking a config pins each such name to its files as they are: `net.py:Attention@3fa9c1d27b60`.
So whatever notices a changed config notices a changed file, and two versions can be open at once.
Only a pinned name is ever run, and only if this process pinned it or admitted a run's copy.
"""

from stagejax.parts.calls import Call, blamed, check_options, describe, explain, lookup
from stagejax.parts.names import Name, is_own
from stagejax.parts.registry import Part, admit, admitted, load, part_of, pin

__all__ = [
    "Call",
    "Name",
    "Part",
    "admit",
    "admitted",
    "blamed",
    "check_options",
    "describe",
    "explain",
    "is_own",
    "load",
    "lookup",
    "part_of",
    "pin",
]
