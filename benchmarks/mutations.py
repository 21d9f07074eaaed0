"""Plants one fault at a time in the code that shapes a result, and lists those that no test finds.

Each is planted in memory, in a forked process that runs the tests nearest to it. No file changes.
"""

import argparse
import ast
import contextlib
import importlib
import importlib.machinery
import os
import pathlib
import random
import signal
import sys
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

ROOT = pathlib.Path(__file__).parents[1]
_TIMEOUT_S = 600

# A file, the functions to change in it (all if none), and its tests, the quickest first.
AREAS = {
    "loss": [
        (
            "training/loss",
            "class_counts class_weights weighted_loss correct_epochs",
            "training/test_loss",
        )
    ],
    "sampling": [
        ("data/sampling", "", "data/test_sampling"),
        ("data/segments", "", "data/test_sampling"),
    ],
    "splits": [
        ("data/splits", "", "data/test_splits"),
        ("data/people", "", "data/test_marks"),
    ],
    "schedules": [("training/schedules", "learning_rate", "training/test_schedules")],
    "checkpoints": [
        ("store/progress", "", "training/test_schedules"),
        ("experiments/validation", "", "experiments/test_validation"),
    ],
    "masks": [
        ("data/pipeline", "epochs _draw", "data/test_batches"),
        ("features", "valid_epochs valid labels", "test_domain data/test_batches"),
        (
            "evaluation/analysis",
            "score_night",
            "evaluation/test_agreement evaluation/test_measures",
        ),
    ],
    "metrics": [
        ("evaluation/confusion", "", "evaluation/test_agreement"),
        ("evaluation/agreement", "", "evaluation/test_agreement evaluation/test_common_epochs"),
        ("evaluation/statistics", "", "evaluation/test_statistics evaluation/test_agreement"),
        ("evaluation/measures", "", "evaluation/test_measures evaluation/test_common_epochs"),
    ],
}
# The rate finder's test compiles a network, which every fault would pay for.
_QUICK = "not finder"

_SWAPS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult,
    ast.FloorDiv: ast.Mult, ast.Mod: ast.FloorDiv, ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd,
    ast.And: ast.Or, ast.Or: ast.And, ast.USub: ast.UAdd,
    ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.In: ast.NotIn, ast.NotIn: ast.In,
}  # fmt: skip


class Mutation(NamedTuple):
    module: str
    tests: str
    label: str
    source: str


def mutations(module: str, functions: str, tests: str) -> Iterator[Mutation]:
    """Every change of one operator, or of one number by 1, in the functions' bodies."""
    text = (ROOT / f"stagejax/{module}.py").read_text()
    for number in range(len(_places(ast.parse(text), functions))):
        node = _places(tree := ast.parse(text), functions)[number]
        before = ast.unparse(node)
        if isinstance(node, ast.Constant):
            node.value += 1
        elif isinstance(node, ast.Compare):
            node.ops[0] = _SWAPS[type(node.ops[0])]()
        else:
            node.op = _SWAPS[type(node.op)]()
        label = f"{module}.py:{node.lineno}:{node.col_offset}: {before} -> {ast.unparse(node)}"
        yield Mutation(module, tests, label, ast.unparse(tree))


def _places(tree: ast.AST, functions: str) -> list:
    bodies = [
        statement
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef) and node.name in (functions.split() or [node.name])
        for statement in node.body
        if not isinstance(statement, ast.FunctionDef)  # it has its own turn
    ]
    nodes = [node for statement in bodies for node in ast.walk(statement)]
    hints = {
        n for node in nodes if isinstance(node, ast.AnnAssign) for n in ast.walk(node.annotation)
    }
    return [
        node
        for node in nodes
        if node not in hints
        and (
            type(getattr(node, "op", None) or getattr(node, "ops", [None])[0]) in _SWAPS
            or (isinstance(node, ast.Constant) and type(node.value) in (int, float))
        )
    ]


def passes(mutation: Mutation, select: str = _QUICK) -> bool:
    """Whether the tests pass with the fault in place."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    status = 1
    with contextlib.suppress(BaseException), tempfile.TemporaryDirectory() as scratch:
        import pytest

        signal.alarm(_TIMEOUT_S)
        loader, path = importlib.machinery.SourceFileLoader, f"{ROOT}/stagejax/{mutation.module}.py"
        unchanged = loader.get_code
        loader.get_code = lambda self, name: (  # type: ignore[method-assign]
            compile(mutation.source, path, "exec") if self.path == path else unchanged(self, name)
        )
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        files = [f"{ROOT}/tests/{name}.py" for name in mutation.tests.split()]
        status = pytest.main([*files, "-x", "--tb=no", f"--basetemp={scratch}/tests", "-k", select])
    os._exit(status)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", type=int, default=3, help="faults for each file")
    parser.add_argument("--areas", nargs="+", default=list(AREAS), choices=AREAS)
    parser.add_argument(
        "--only", nargs="+", default=[""], help="faults whose line has one of these"
    )
    args = parser.parse_args(argv)
    # Imported once for all the forks. None of them starts a thread, and none is stagejax.
    os.environ |= {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    for name in ("flax.linen", "optax", "pandas", "pytest", "scipy.stats", "sklearn.metrics"):
        importlib.import_module(name)

    outcomes, broken = [], False
    for module, functions, tests in (target for area in args.areas for target in AREAS[area]):
        possible = list(mutations(module, functions, tests))
        drawn = random.Random(f"{args.seed}/{module}").sample(
            possible, min(args.each, len(possible))
        )
        drawn = [m for m in drawn if any(part in m.label for part in args.only)]
        sound = Mutation(module, tests, "", (ROOT / f"stagejax/{module}.py").read_text())
        if drawn and not passes(sound):
            print(f"the tests of {module} fail without any fault", file=sys.stderr)
            broken = True
            continue
        for mutation in drawn:
            outcomes.append(passes(mutation))
            print("SURVIVED" if outcomes[-1] else "found   ", mutation.label, flush=True)
    print(f"{len(outcomes) - sum(outcomes)} of {len(outcomes)} faults were found")
    return int(broken)


if __name__ == "__main__":
    sys.exit(main())
