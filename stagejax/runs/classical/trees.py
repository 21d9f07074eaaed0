"""Zhai's random forest and Quino's boosted trees, both stored as a sum of trees.

The nodes of all trees lie end to end, and tree t has `starts[t]` up to `starts[t + 1]`. An epoch
goes to `children[node, 0]` if its `channel` is at most `threshold`, and else to
`children[node, 1]`. Children count from the tree's start, and a leaf's are -1. `value[node, class]`
is what a leaf adds to the sum, and `cover` how many training epochs reached the node.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from stagejax.runs.classical.model import Arrays, Learnt, Settings, require_extra, softmax
from stagejax.system.bars import progress_bar

_LEAF = -1
_EPOCHS_AT_ONCE = 1024


def _fit_forest(inputs: np.ndarray, labels: np.ndarray, settings: Settings, seed: int) -> Arrays:
    from sklearn.ensemble import RandomForestClassifier

    settings = {**settings, "max_features": min(settings["max_features"], inputs.shape[1])}
    forest = RandomForestClassifier(**settings, random_state=seed, n_jobs=-1).fit(inputs, labels)
    return _join(
        _tree(
            children=np.c_[tree.children_left, tree.children_right],
            channel=tree.feature,
            threshold=tree.threshold,
            value=tree.value[:, 0] / len(forest),
            cover=tree.weighted_n_node_samples,
        )
        for tree in (estimator.tree_ for estimator in forest)
    )


def _fit_boosted(inputs: np.ndarray, labels: np.ndarray, settings: Settings, seed: int) -> Arrays:
    from sklearn.ensemble import HistGradientBoostingClassifier

    # Its early stopping would validate on epochs of the very people that it trains on.
    boosted = HistGradientBoostingClassifier(**settings, early_stopping=False, random_state=seed)
    boosted.fit(inputs, labels)
    # A round has a tree for each class, or for the second of two.
    outputs = (
        np.eye(len(boosted.classes_)) if len(boosted.classes_) > 2 else np.array([[-0.5, 0.5]])
    )
    arrays = _join(
        _tree(
            children=np.where(
                nodes["is_leaf"][:, None], _LEAF, np.c_[nodes["left"], nodes["right"]].astype(int)
            ),
            channel=nodes["feature_idx"],
            threshold=nodes["num_threshold"],
            value=nodes["value"][:, None] * output,
            cover=nodes["count"],
        )
        for trees in boosted._predictors
        for nodes, output in zip((tree.nodes for tree in trees), outputs, strict=True)
    )
    arrays["bias"] = boosted._baseline_prediction[0] @ outputs
    # scikit-learn has no public way to these trees, so a release may change what they mean.
    some = inputs[:: len(inputs) // 256 + 1]
    if not np.allclose(_boosted(arrays, some), boosted.predict_proba(some), atol=1e-4):
        raise RuntimeError("this release of scikit-learn stores its boosted trees in a new way")
    return arrays


def _tree(
    children: np.ndarray,
    channel: np.ndarray,
    threshold: np.ndarray,
    value: np.ndarray,
    cover: np.ndarray,
) -> Arrays:
    # Rounded down, a threshold divides float32 inputs exactly as the float64 one does.
    nearest = threshold.astype(np.float32)
    return {
        "children": children.astype(np.int32),
        "channel": channel.astype(np.int32),
        "threshold": np.where(nearest > threshold, np.nextafter(nearest, -np.inf), nearest),
        "value": value.astype(np.float32),
        "cover": cover.astype(np.float32),
    }


def _join(trees: Iterable[Arrays]) -> Arrays:
    listed = list(trees)
    arrays = {name: np.concatenate([tree[name] for tree in listed]) for name in listed[0]}
    return {**arrays, "starts": np.cumsum([0, *(len(tree["cover"]) for tree in listed)])}


def _sum_of_leaves(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    blocks = np.split(inputs, range(_EPOCHS_AT_ONCE, len(inputs), _EPOCHS_AT_ONCE))
    sums = [arrays["value"][_leaves(arrays, block)].sum(axis=0, dtype=float) for block in blocks]
    return np.concatenate(sums)


def _leaves(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    """[tree, epoch]: the node where each epoch ends. All go down all trees, a level at a time."""
    children, starts = arrays["children"], arrays["starts"][:-1]
    roots, epochs = np.repeat(starts, len(inputs)), np.tile(np.arange(len(inputs)), len(starts))
    nodes, moving = roots.copy(), np.arange(len(roots))
    while len(moving := moving[children[nodes[moving], 0] != _LEAF]):
        at = nodes[moving]
        above = inputs[epochs[moving], arrays["channel"][at]] > arrays["threshold"][at]
        nodes[moving] = roots[moving] + children[at, above.view(np.int8)]
    return nodes.reshape(len(starts), len(inputs))


def _boosted(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    return softmax(arrays["bias"] + _sum_of_leaves(arrays, inputs))


def _shap_values(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Of the sum of the trees: a forest's probabilities, and boosted trees' log odds."""
    require_extra("shap", "the importance of a tree's inputs")
    import shap

    total = np.zeros((*inputs.shape, arrays["value"].shape[1]))
    # They add up over trees, and shap would pad all trees to the largest if it were given them.
    spans = [slice(*ends) for ends in itertools.pairwise(arrays["starts"])]
    for span in progress_bar(spans, "explain", "tree", delay=2):
        left, right = arrays["children"][span].T
        tree = {
            "children_left": left,
            "children_right": right,
            "children_default": left,
            "features": arrays["channel"][span],
            "thresholds": arrays["threshold"][span].astype(float),
            "values": arrays["value"][span].astype(float),
            "node_sample_weight": arrays["cover"][span].astype(float),
        }
        values = shap.TreeExplainer({"trees": [tree]}).shap_values(inputs, check_additivity=False)
        total += values
    return total


RANDOM_FOREST = Learnt(
    _fit_forest,
    _sum_of_leaves,
    _shap_values,
    settings={"n_estimators": 300, "max_features": 20},  # Zhai's Table 13
    search={"n_estimators": (100, 200, 300)},
    keys={"width": "n_estimators", "depth": "max_depth"},
)
BOOSTED_TREES = Learnt(
    _fit_boosted,
    _boosted,
    _shap_values,
    settings={"max_iter": 100},  # Quino gives none, so these are scikit-learn's defaults
    keys={"width": "max_iter", "depth": "max_depth"},
)
