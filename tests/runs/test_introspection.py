import numpy as np

import stagejax
from stagejax.data.normalization import Normalization
from stagejax.features import Features
from stagejax.runs.inference import Scorer
from stagejax.runs.introspection import activations
from tests.models.arrays import draw_variables


def test_a_convolution_that_hands_its_bias_on_is_shown_with_it():
    scorer = Scorer.from_config(
        stagejax.get_config("korkalainen", {"model.width": 2, "segment.epochs": 2})
    )
    silence = Features(np.zeros((2, 1920, 1, 1), np.float32), np.ones((2, 1), bool))
    variables, name = draw_variables(scorer.model, silence.inputs[None]), "cnn/layer_0/convolution"
    found = activations(scorer, variables, Normalization.identity(1), silence, [name])[name]
    bias = variables["params"]["cnn"]["layer_0"]["convolution"]["bias"]
    np.testing.assert_array_equal(found, np.broadcast_to(bias, (2, 384, 1, 2)))
