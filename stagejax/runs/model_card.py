"""The page that goes with an exported model."""

import jax

import stagejax
from stagejax.config.own_parts import named_parts
from stagejax.evaluation.results import read_results
from stagejax.frontends import input_shape
from stagejax.runs.run import Run
from stagejax.stages import class_names
from stagejax.store.run_files import RESULTS, scoring_changes
from stagejax.store.state import name_weights

_OWN_CODE = """
It runs Python code that is not stagejax's: `config.json` names it, and each `code/` has the files.
Read them, and then give `--trust-code`.
"""
_STABLEHLO = """
`model.stablehlo` scores one segment without stagejax: `jax.export.deserialize(bytes).call(inputs,
present)` takes the front end's float32 `inputs[epoch, step, bin, channel]` and boolean
`present[epoch, input]` (False for padding), and returns `probabilities[epoch, class]`.
"""


def model_card(run: Run, *, stablehlo: bool) -> str:
    config, splits = run.config, run.info.splits
    cohorts = ", ".join(filter(None, run.info.data["cohorts"])) or "an unnamed cohort"
    inputs = config.frontend.inputs
    facts = {
        "Model": f"{config.model.name}"
        if run.info.kind != "ensemble"
        else f"ensemble of {config.members}",
        "Stored numbers": f"{sum(leaf.size for leaf in jax.tree.leaves(run.variables)):,}",
        "Classes": ", ".join(class_names(config.classes)),
        "Inputs": f"{', '.join(inputs)}: {input_shape(inputs)} an epoch",
        "Segment": f"{config.evaluate.segment_epochs or config.segment.epochs} epochs of 30 s",
        "Trained on": f"{len(splits.train)} people of {cohorts}" if splits.train else cohorts,
        "Weights": name_weights(run.weights, run.step).removeprefix("the weights ")
        + ", not the final ones of their run" * (run.weights != run.state.weights),
        "Agreement": _agreement(run),
        "Written by": f"stagejax {stagejax.__version__}",
    }
    names_code = any(any(named_parts(r.config)) for r in (run, *getattr(run, "members", ())))
    rows = "".join(f"| {name} | {value} |\n" for name, value in facts.items())
    return (
        f"# Sleep staging model\n\n| | |\n|---|---|\n{rows}\n"
        "Score a night with `stagejax predict NIGHT --model THIS_FOLDER --out DIR`. "
        "`config.json` has every setting.\n"
        f"{_OWN_CODE if names_code else ''}"
        f"{_STABLEHLO if stablehlo else ''}\n"
        "For research use; not a medical device. Other people, sensors and times of day than those "
        "it was trained on are untested.\n"
    )


def _agreement(run: Run) -> str:
    if not (run.path / RESULTS).exists():
        return "not evaluated"
    results = read_results(run.path)
    pooled = results["pooled"]
    same = (
        results["weights"] == run.weights if "weights" in results else results["step"] == run.step
    )
    if pooled["kappa"] is None or not same or scoring_changes(results, run.config):
        return "not evaluated"
    nights = f"{len(results['nights'])} {'simulated ' if results['simulated'] else ''}nights"
    return (
        f"pooled kappa {pooled['kappa']:.2f}, accuracy {pooled['accuracy']:.1%}, over "
        f"{pooled['epochs']:,} epochs of {nights} ({results['split']} split)"
    )
