import csv
import itertools
import shutil
import subprocess
import sys

import numpy as np
import pytest
import shap
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import cohen_kappa_score
from threadpoolctl import threadpool_limits

import stagejax
from stagejax import InputError, Recording, Signal
from stagejax.cli import main
from stagejax.data.shards import Shards
from stagejax.experiments.classical import MODELS

INPUTS = ("counts_raw", "hrv_features")
# Table 13, with fewer trees.
ORACLES = {
    "linear_svm": lambda: SGDClassifier("hinge", alpha=1e-3, max_iter=5, tol=None),
    "logistic_regression": lambda: SGDClassifier("log_loss", alpha=1e-4, max_iter=20, tol=None),
    "perceptron": lambda: SGDClassifier(
        "perceptron", alpha=0.1, fit_intercept=False, max_iter=5, tol=None
    ),
    "random_forest": lambda: RandomForestClassifier(6, max_features=20),
    "boosted_trees": lambda: HistGradientBoostingClassifier(max_iter=6),
}


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):  # OpenMP's threads spin while other tests have the cores
        yield


@pytest.fixture(scope="module")
def data(manifest, tmp_path_factory):
    """Shards in which everybody has every stage, except that only the test subject has N3."""
    folder = tmp_path_factory.mktemp("classical")
    lines = ["recording,split,ppg,acc,stages"]
    for number, edf in enumerate(sorted(manifest.parent.glob("*.edf"))):
        split = {0: "test", 1: "validation"}.get(number, "train")
        with open(edf.with_name(f"{edf.stem}-stages.csv")) as file:
            stages = [row["stage"].replace("N3", "N2") for row in csv.DictReader(file)]
        stages[-40:] = np.repeat(["W", "N1", "N2", "N3" if split == "test" else "N2", "REM"], 8)
        rows = "".join(f"{30 * epoch},30,{stage}\n" for epoch, stage in enumerate(stages))
        (folder / f"{edf.stem}.csv").write_text(f"onset,duration,stage\n{rows}")
        lines.append(f"{edf.stem},{split},{edf},{edf},{edf.stem}.csv")
    (folder / "manifest.csv").write_text("\n".join(lines))
    stagejax.prepare(folder / "manifest.csv", config("majority"), folder / "shards", workers=0)
    return folder / "shards"


def config(name, overrides=None):
    settings = {"frontend.inputs": INPUTS, "model.name": name, "model.width": 6, "seed": 3}
    return stagejax.get_config("zhai", settings | (overrides or {}))


def examples(run, data, split):
    """The z-scored inputs and the labels of a split's scored epochs."""
    shards, (mean, scale) = Shards(data), run.info.normalization.arrays()
    labels = shards.labels(run.config.classes, "all")
    chosen = np.repeat([r.split == split for r in shards.recordings], np.diff(shards.starts))
    epochs = np.flatnonzero(chosen & (labels >= 0))
    return (shards.read(epochs)[:, 0, 0] - mean) * scale, labels[epochs]


def oracle_of(run, data):
    oracle = ORACLES[run.config.model.name]().set_params(random_state=3)
    return oracle.fit(*examples(run, data, "train"))


def predict_test_night(run):
    (prediction,) = run.predict_stored(None, ["sim0-0000"])
    return prediction.probabilities[prediction.valid]


def read_rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("classes", [2, 3, 4, 5])
@pytest.mark.parametrize("name", ORACLES)
def test_a_stored_model_predicts_what_scikit_learn_does(data, tmp_path, name, classes):
    run = stagejax.train(config(name, {"classes": classes}), data, tmp_path)
    oracle, (inputs, labels) = oracle_of(run, data), examples(run, data, "test")
    probabilities = predict_test_night(run)
    assert len(oracle.classes_) == classes - (classes > 3)
    np.testing.assert_allclose(probabilities[:, oracle.classes_].sum(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-6)
    if hasattr(oracle, "predict_proba"):
        # In float64, as scikit-learn's logistic function underflows in float32.
        expected = oracle.predict_proba(inputs.astype(float))
        np.testing.assert_allclose(probabilities[:, oracle.classes_], expected, atol=1e-5)
    np.testing.assert_array_equal(probabilities.argmax(axis=1), oracle.predict(inputs))
    expected = cohen_kappa_score(labels, oracle.predict(inputs))
    assert stagejax.evaluate(run)["pooled"]["kappa"] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["random_forest", "boosted_trees"])
def test_inputs_one_rounding_step_from_a_threshold_take_the_same_branch(name):
    random, model = np.random.default_rng(0), MODELS[name]
    inputs = (3 + np.spacing(np.float32(3)) * random.integers(40, size=(2500, 1))).astype("f4")
    labels = inputs[:, 0].view(np.int32) % 2
    arrays = model.fit(inputs, labels, {**model.settings, model.keys["width"]: 6}, 3)
    expected = ORACLES[name]().set_params(random_state=3).fit(inputs, labels).predict_proba(inputs)
    assert np.ptp(expected[:, 0]) > 0.2
    np.testing.assert_allclose(model.probabilities(arrays, inputs), expected, atol=1e-6)


def test_the_search_tries_table_13_and_keeps_the_best_on_the_validation_set(data, tmp_path):
    run = stagejax.train(config("linear_svm", {"model.search": True}), data, tmp_path)
    rows = read_rows(tmp_path / "search.csv")
    tried = [(float(r["alpha"]), r["fit_intercept"], r["max_iter"], r["penalty"]) for r in rows]
    alphas, penalties = (0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6), ("l1", "l2", "elasticnet")
    assert tried == list(itertools.product(alphas, ("True", "False"), ("5", "10", "20"), penalties))
    kappas = [float(row["validation_kappa"]) for row in rows]
    found = stagejax.evaluate(run, split="validation")["pooled"]["kappa"]
    assert min(kappas) < max(kappas) == pytest.approx(found)
    oracle = SGDClassifier(**run.settings, tol=None, random_state=3)
    np.testing.assert_array_equal(
        run.variables["weights"].T, oracle.fit(*examples(run, data, "train")).coef_
    )


def test_a_forest_searches_its_size_unless_the_config_sets_it(data, tmp_path):
    stumps = {"model.search": True, "model.depth": 1}
    run = stagejax.train(config("random_forest", stumps), data, tmp_path / "set")
    assert run.variables["starts"].tolist() == list(range(0, 19, 3))
    stagejax.train(config("random_forest", stumps | {"model.width": None}), data, tmp_path / "free")
    sizes = [row["n_estimators"] for row in read_rows(tmp_path / "free" / "search.csv")]
    assert sizes == ["100", "200", "300"]


def test_a_search_never_falls_back_on_the_test_set(manifest, tmp_path):
    settings = {"frontend.inputs": ("counts_raw",), "data.validation_fraction": 0.0}
    nobody = config("perceptron", settings | {"model.search": True})
    stagejax.prepare(manifest, nobody, tmp_path / "shards", workers=0)
    with pytest.raises(InputError, match="nobody to choose the settings on"):
        stagejax.train(nobody, tmp_path / "shards", tmp_path / "run")


@pytest.mark.parametrize(
    ("name", "classes", "label"),
    [("always_wake", 4, 0), ("always_sleep", 2, 1), ("majority", 3, 1), ("majority", 5, 2)],
)
def test_constant_baselines(data, tmp_path, name, classes, label):
    run = stagejax.train(config(name, {"classes": classes}), data, tmp_path)
    assert (predict_test_night(run) == np.eye(classes)[label]).all()
    pooled = stagejax.evaluate(run)["pooled"]
    assert pooled["kappa"] == 0
    assert pooled["accuracy"] == pytest.approx(np.mean(examples(run, data, "test")[1] == label))


def rule_run(data, folder, name):
    return stagejax.train(config(name, {"classes": 2, "data.require": "any"}), data, folder)


def test_a_rule_sees_unscaled_counts_a_minute(data, tmp_path):
    # 1,000 counts in minute 4 wake Cole-Kripke then and 4 minutes later; 500 would only then.
    counts = np.zeros(25)
    counts[8:10] = 500
    # Half a minute stands for the whole: 2 x 300 wakes, where 300 would not.
    counts[[20, 21]] = np.nan, 300
    run, night = rule_run(data, tmp_path, "cole_kripke"), Recording(counts=Signal(counts, 1 / 30))
    labels = run.predict(night).labels
    assert np.flatnonzero(labels == 0).tolist() == [8, 9, 16, 17, 21]
    assert np.flatnonzero(labels == -1).tolist() == [20] and len(labels) == 25
    assert not (run.with_settings({"data.without": ("counts",)}).predict(night).labels == 0).any()


@pytest.mark.parametrize(("name", "file"), [("cole_kripke", "ColeKripke"), ("sadeh", "Sadeh")])
def test_a_rule_as_a_run_reproduces_actilife(real_data, data, tmp_path, name, file):
    rows = read_rows(real_data / "actigraphy" / f"GT3XPlus-RawData-Day01-{file}.csv")
    night = Recording(counts=Signal([float(row["Axis1"]) for row in rows], 1 / 60))
    asleep = np.repeat([row["Sleep or Awake?"] == "S" for row in rows], 2)
    np.testing.assert_array_equal(rule_run(data, tmp_path, name).predict(night).labels, asleep)


def test_temperature_flattens_the_probabilities(data, tmp_path):
    run = stagejax.train(config("boosted_trees", {"classes": 4}), data, tmp_path)
    roots = np.sqrt(predict_test_night(run))
    warm = predict_test_night(run.with_settings({"evaluate.temperature": 2.0}))
    np.testing.assert_allclose(warm, roots / roots.sum(axis=1, keepdims=True), atol=1e-6)


def test_a_finished_run_is_left_alone_and_an_unfinished_one_is_finished(data, tmp_path):
    forest, file = config("random_forest"), tmp_path / "model.npz"
    first, written = stagejax.train(forest, data, tmp_path), file.stat().st_ino
    stagejax.train(forest, data, tmp_path)
    assert file.stat().st_ino == written
    file.unlink()
    with pytest.raises(InputError, match="is unfinished"):
        stagejax.load_run(tmp_path)
    again = stagejax.train(forest, data, tmp_path)
    np.testing.assert_array_equal(predict_test_night(again), predict_test_night(first))


def test_an_export_predicts_from_a_file_without_the_extra(manifest, data, tmp_path):
    run = stagejax.train(config("random_forest"), data, tmp_path / "run")
    stagejax.export(run, tmp_path / "export")
    expected = predict_test_night(run)
    shutil.rmtree(tmp_path / "run")
    script = (
        "import sys; sys.modules.update(sklearn=None, shap=None); import numpy, stagejax; "
        "found = stagejax.load_run(sys.argv[1]).predict(sys.argv[2]); "
        "numpy.save(sys.argv[3], found.probabilities[found.valid])"
    )
    files = tmp_path / "export", manifest.parent / "sim0-0000.edf", tmp_path / "found.npy"
    subprocess.run([sys.executable, "-c", script, *files], check=True)
    np.testing.assert_array_equal(np.load(files[2]), expected)


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("sadeh", {}, "only tells sleep from wake"),
        ("always_sleep", {"classes": 5}, "only tells sleep from wake"),
        ("sadeh", {"classes": 2, "frontend.inputs": ("hr_raw",)}, "hold no counts"),
        ("random_forest", {"frontend.inputs": ("ppg_stft",)}, r"shape \(30, 64, 1\)"),
        ("perceptron", {"train.init_from": "other"}, "cannot be fine-tuned"),
        ("perceptron", {"data.without": ("ppg",)}, "no input or channel"),
    ],
)
def test_a_config_that_cannot_work_is_refused_at_once(data, tmp_path, name, overrides, message):
    with pytest.raises(InputError, match=message):
        stagejax.train(config(name, overrides), data, tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_is_named(data, tmp_path, monkeypatch, capsys):
    stagejax.train(config("random_forest"), data, tmp_path / "forest")
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.setitem(sys.modules, "shap", None)
    with pytest.raises(InputError, match=r"sklearn.*\[classical\]"):
        stagejax.train(config("perceptron"), data, tmp_path / "perceptron")
    assert main(["importance", str(tmp_path / "forest")]) == 2
    assert "package shap" in capsys.readouterr().err
    assert stagejax.train(config("majority"), data, tmp_path / "majority").variables["label"] == 1


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("name", ["linear_svm", "random_forest", "boosted_trees"])
def test_importance_is_shaps_on_the_scikit_learn_model(data, tmp_path, name, classes, capsys):
    run = stagejax.train(config(name, {"classes": classes}), data, tmp_path)
    assert main(["importance", str(tmp_path)]) == 0
    oracle, inputs = oracle_of(run, data), examples(run, data, "test")[0]
    if name == "linear_svm":
        seen = examples(run, data, "train")[0]
        explainer = shap.LinearExplainer(oracle, shap.maskers.Independent(seen, len(seen)))
    else:
        explainer = shap.TreeExplainer(oracle)
    values = np.abs(explainer.shap_values(inputs)).mean(axis=0)
    if values.ndim == 1:  # one output; of the log odds, each class has half
        values = values[:, None] / (2 if name == "boosted_trees" else 1)
    expected = np.zeros((inputs.shape[1], classes))
    expected[:, oracle.classes_] = values

    rows = {row.pop("channel"): row for row in read_rows(tmp_path / "importance.csv")}
    found = np.array([list(rows[c].values()) for c in Shards(data).metadata["channels"]], float)
    np.testing.assert_allclose(found[:, 1:], expected, rtol=1e-3, atol=1e-6)
    totals = [float(row["total"]) for row in rows.values()]
    assert totals == pytest.approx(sorted(expected.sum(axis=1), reverse=True), rel=1e-3, abs=1e-5)
    assert f"over {len(inputs)} epochs" in capsys.readouterr().out
    assert (tmp_path / "importance.png").read_bytes().startswith(b"\x89PNG")


def test_importance_refuses_a_model_without_inputs_to_rank(data, tmp_path, capsys):
    stagejax.train(config("majority"), data, tmp_path)
    assert main(["importance", str(tmp_path)]) == 2
    assert "holds majority. Give a run of linear_svm" in capsys.readouterr().err
