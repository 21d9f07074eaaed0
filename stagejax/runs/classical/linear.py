"""Zhai's linear models: one classifier for each class against the rest, fitted by SGD."""

import numpy as np

from stagejax.runs.classical.model import Arrays, Learnt, Settings, softmax

# Table 13.
_SEARCH = {
    "alpha": (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6),
    "fit_intercept": (True, False),
    "max_iter": (5, 10, 20),
    "penalty": ("l1", "l2", "elasticnet"),
}


def _fit(inputs: np.ndarray, labels: np.ndarray, settings: Settings, seed: int) -> Arrays:
    from sklearn.linear_model import SGDClassifier

    # Without a tolerance, max_iter is simply the number of passes.
    fitted = SGDClassifier(**settings, tol=None, random_state=seed, n_jobs=-1).fit(inputs, labels)
    weights, bias = fitted.coef_, fitted.intercept_
    if len(weights) == 1:  # two classes share one classifier
        weights, bias = np.r_[-weights, weights], np.r_[-bias, bias]
    return {"weights": weights.T, "bias": bias, "mean": inputs.mean(axis=0, dtype=np.float64)}


def _probabilities(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Each class's logistic function of its score, divided by their sum."""
    scores = inputs.astype(np.float64) @ arrays["weights"] + arrays["bias"]
    probabilities = softmax(-np.logaddexp(0, -scores))
    # Large scores all give 1. This survives float32, and leaves the tie to the largest.
    probabilities[np.arange(len(scores)), scores.argmax(axis=1)] += 2e-7
    return np.minimum(probabilities, 1)


def _shap_values(arrays: Arrays, inputs: np.ndarray) -> np.ndarray:
    """Of the scores. With the channels taken as independent, they have a closed form."""
    return (inputs - arrays["mean"])[:, :, None] * arrays["weights"]


def _linear(loss: str, *, alpha: float, fit_intercept: bool, max_iter: int) -> Learnt:
    best = {"alpha": alpha, "fit_intercept": fit_intercept, "max_iter": max_iter, "penalty": "l2"}
    return Learnt(_fit, _probabilities, _shap_values, {"loss": loss, **best}, _SEARCH)


LINEAR_SVM = _linear("hinge", alpha=1e-3, fit_intercept=True, max_iter=5)
PERCEPTRON = _linear("perceptron", alpha=1e-1, fit_intercept=False, max_iter=5)
LOGISTIC_REGRESSION = _linear("log_loss", alpha=1e-4, fit_intercept=True, max_iter=20)
