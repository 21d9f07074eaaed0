from unittest.mock import Mock

import jax
import numpy as np
import pytest

import stagejax
from stagejax import InputError
from stagejax.data.shards import Shards
from stagejax.features import Features
from stagejax.kernels.batching import per_example
from stagejax.runs import inference
from stagejax.runtime.devices import Devices


@pytest.fixture(scope="module")
def run(trained):
    return stagejax.load_run(trained, devices=1)


@pytest.fixture(scope="module")
def night(manifest):
    return stagejax.read_recording(manifest.parent / "sim0-0000.edf")


def plainly(run, features, starts, size):
    """The mean over segments, each padded by hand and applied alone."""
    mean, scale = run.info.normalization.arrays()
    x = (
        (features.inputs - mean)
        * scale
        * np.repeat(features.present, [15, 7], axis=1)[:, None, None]
    )
    x = np.pad(x.astype(np.float32), [(0, size), (0, 0), (0, 0), (0, 0)])
    apply = jax.jit(lambda x: jax.nn.softmax(run.scorer.model.apply(run.variables, x[None])[0]))
    total = np.zeros((len(x), 4))
    for start in starts:
        total[start : start + size] += apply(x[start : start + size])
    total = total[: len(features.inputs)]
    return np.where(features.present.all(1)[:, None], total / total.sum(1, keepdims=True), np.nan)


@pytest.mark.parametrize(("size", "overlap", "devices"), [(16, 0.0, 1), (16, 0.5, 1), (50, 0.0, 4)])
def test_packed_segments_equal_one_at_a_time(run, shards, size, overlap, devices):
    whole = [Shards(shards).features(number % 6) for number in range(12)]
    nights = [
        Features(f.inputs[: 120 - 9 * n], f.present[: 120 - 9 * n].copy())
        for n, f in enumerate(whole)
    ]
    nights[1].present[30:70, 0] = False
    scorer = run.with_settings(
        {"evaluate.segment_epochs": size, "evaluate.overlap": overlap}
    ).scorer
    scored = list(scorer.score(run.variables, run.info.normalization, nights, Devices(devices)))
    assert [len(found) for found in scored] == [len(night.inputs) for night in nights]
    hop = int(size * (1 - overlap))
    for number in (1, 11):
        starts = range(0, max(len(nights[number].inputs) - size, 0) + hop, hop)
        np.testing.assert_allclose(
            scored[number], plainly(run, nights[number], starts, size), atol=1e-5
        )


@pytest.mark.parametrize(("size", "epochs", "time_shards"), [(1024, 120, 4), (600, 1100, 2)])
def test_a_recording_too_short_to_fill_the_devices_is_divided(
    run, shards, size, epochs, time_shards, monkeypatch
):
    stored = Shards(shards).features(0)
    night = Features(*(np.concatenate([x] * 10)[:epochs] for x in (stored.inputs, stored.present)))
    monkeypatch.setattr(inference, "_compiled", compiled := Mock(wraps=inference._compiled))
    scorer = run.with_settings({"evaluate.segment_epochs": size}).scorer
    (found,) = scorer.score(run.variables, run.info.normalization, [night], Devices(4))
    assert compiled.call_args.args[2] == time_shards
    np.testing.assert_allclose(found, plainly(run, night, range(0, epochs, size), size), atol=1e-5)


def test_other_lengths_do_not_compile_again(run, night):
    run.predict(night)
    compiled = inference._compiled(run.scorer, Devices(1), 1, False)
    before = compiled._cache_size()
    assert len(run.predict(night.between(0, 1000)).labels) == 33
    assert compiled._cache_size() == before == 1


def test_predicting_a_file_equals_evaluating_its_shard(run, night):
    (stored,) = run.predict_stored(None, ["sim0-0000"])
    np.testing.assert_array_equal(run.predict(night).probabilities, stored.probabilities)


def test_a_missing_input_is_refused_unless_any_will_do(run, night):
    alone = stagejax.Recording(acc=night.acc)
    with pytest.raises(InputError, match=r"watch_hr needs .*require=any"):
        run.predict(alone)
    assert run.with_settings({"data.require": "any"}).predict(alone).valid.mean() > 0.8
    with pytest.raises(InputError, match="was fixed by training"):
        run.with_settings({"classes": 3})


def test_activations(run, night):
    found = run.activations(night)
    assert found["unet/encoder_0"].shape == (8, 128, 1, 4)
    prediction = run.predict(night)
    from_logits = np.asarray(jax.nn.softmax(found["logits"])).reshape(-1, 4)[:120][prediction.valid]
    np.testing.assert_allclose(from_logits, prediction.probabilities[prediction.valid], atol=1e-5)
    with pytest.raises(InputError, match="Closest are unet/bottom"):
        run.activations(night, ["unet/botom"])


def test_saliency_is_the_slope_of_the_log_probability(run, night, shards):
    features, scale = Shards(shards).features(0), np.array(run.info.normalization.scale)
    gradient = run.saliency(night, "rem")
    direction = gradient / np.linalg.norm(gradient)

    def total(distance):
        moved = Features(
            (features.inputs + distance * direction / scale).astype("f4"), features.present
        )
        (probabilities,) = run.scorer.score(
            run.variables, run.info.normalization, [moved], Devices(1)
        )
        return np.nansum(np.log(probabilities[:, 3].astype(float)))

    assert (total(0.02) - total(-0.02)) / 0.04 == pytest.approx(np.linalg.norm(gradient), rel=0.02)


def test_vmap_hands_the_network_its_batch_in_one_piece():
    batches = set()

    def apply(weight, x):
        batches.add(len(x))
        return weight * x + len(x)

    one, x, weights = per_example(apply), np.arange(3.0), np.array([2.0, 5.0])
    over_examples = jax.vmap(one, (None, 0))
    assert over_examples(2.0, x).tolist() == [3, 5, 7] and batches == {1, 3}
    assert jax.vmap(over_examples, (0, None))(weights, x).tolist() == [[3, 5, 7], [3, 8, 13]]
    assert jax.vmap(one)(weights, x[1:]).tolist() == [3, 11]
