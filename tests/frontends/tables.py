import pandas as pd

from stagejax.frontends import channel_names, compute_features


def named(recording, recipe):
    """A recipe's output with a row for each step and a named column for each channel."""
    inputs = compute_features(recording, [recipe]).inputs
    return pd.DataFrame(inputs.reshape(-1, inputs.shape[-1]), columns=channel_names([recipe]))
