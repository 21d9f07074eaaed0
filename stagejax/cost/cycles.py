"""Adds up the cycles that the TPU's compiler estimates for the operations of a program."""

import collections
import dataclasses
import re
from typing import NamedTuple

# These name or rearrange buffers, and run nothing.
_FREE = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"),
    *("after-all", "AllocateBuffer", "ConcatBitcast", "AssumeGatherIndicesInBound"),
}
_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) \(.*\{$")
_OPERATION = re.compile(r"^\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*)")


@dataclasses.dataclass
class Cycles:
    """`unestimated` counts the runs of operations that are not in `total`, by their kind."""

    total: int = 0
    unestimated: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)

    def add(self, other: "Cycles", times: int = 1) -> None:
        self.total += times * other.total
        self.unestimated.update({kind: times * n for kind, n in other.unestimated.items()})


class _Operation(NamedTuple):
    name: str
    kind: str
    rest: str  # operands and attributes

    def find(self, pattern: str) -> str | None:
        found = re.search(pattern, self.rest)
        return found and found[1]

    @property
    def operands(self) -> list[str]:
        return re.findall(r"%([\w.-]+)", self.rest.partition(")")[0])


_Program = dict[str | None, dict[str, _Operation]]


def count_cycles(text: str, steps: int | None = None) -> Cycles:
    """Counts an optimised program: a loop once for each trip, and a branch as its costliest.

    Args:
        steps: The trips of the program's outermost loop, if it is told them only when it runs. The
            count is then that for one trip, with its share of the work around the loop.
    """
    program = _parse(text)
    if "ENTRY" not in program:
        raise ValueError("The program has no entry computation.")
    cycles, share = _count(program, "ENTRY", steps), steps or 1
    runs = {kind: -(-count // share) for kind, count in cycles.unestimated.items()}
    return Cycles(cycles.total // share, collections.Counter(runs))


def _parse(text: str) -> _Program:
    program: _Program = {}
    current: dict[str, _Operation] = {}
    for line in text.splitlines():
        if found := _COMPUTATION.match(line):
            current = program["ENTRY" if found[1] else found[2]] = {}
        elif found := _OPERATION.match(line):
            current[found[1]] = _Operation(found[1], found[3], found[4])
    return program


def _count(program: _Program, computation: str | None, steps: int | None = None) -> Cycles:
    cycles = Cycles()
    for operation in program[computation].values():
        kind = operation.find(r'custom_call_target="(\w+)"') or operation.kind
        if kind == "while":
            trips = _trips(program, program[computation], operation)
            trips = steps if trips is None else trips
            if trips is None:
                cycles.unestimated["while (counted as one trip)"] += 1
            for part in ("condition", "body"):
                inner = _count(program, operation.find(rf"\b{part}=%([\w.-]+)"))
                cycles.add(inner, 1 if trips is None else trips)
        elif kind in ("conditional", "call"):
            called = re.findall(r"%([\w.-]+)", operation.rest.partition(")")[2])
            branches = [_count(program, name) for name in called if name in program]
            cycles.add(max(branches, key=lambda branch: branch.total))
        elif estimate := operation.find(r'"estimated_cycles":"(\d+)"'):
            cycles.total += int(estimate)
        elif kind not in _FREE and not kind.endswith("-done"):
            cycles.unestimated[kind.removesuffix("-start")] += 1
    return cycles


def _trips(program: _Program, around: dict[str, _Operation], loop: _Operation) -> int | None:
    """Known for the loop that `scan` makes: a counter that goes by 1 from 0 to a constant."""
    if known := loop.find(r'"known_trip_count":\{"n":"(\d+)"'):
        return int(known)
    condition = program[loop.find(r"\bcondition=%([\w.-]+)")]
    test = list(condition.values())[-1]
    if test.kind != "compare" or test.find(r"direction=(\w+)") != "LT":
        return None
    counter, limit = (condition[name] for name in test.operands)
    state, index = around[loop.operands[0]], counter.find(r"\bindex=(\d+)")
    if index is None or state.kind != "tuple":
        return None
    start, end = _constant(around, state.operands[int(index)]), _constant(condition, limit.name)
    return None if start is None or end is None else max(end - start, 0)


def _constant(computation: dict[str, _Operation], name: str) -> int | None:
    operation = computation[name]
    while operation.kind in ("copy", "copy-start", "copy-done", "bitcast"):
        operation = computation[operation.operands[0]]
    value = operation.find(r"^(\d+)\)") if operation.kind == "constant" else None
    return None if value is None else int(value)
