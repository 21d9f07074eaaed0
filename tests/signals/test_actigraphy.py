import numpy as np
import pandas as pd
import pytest

from stagejax.signals.actigraphy import cole_kripke, sadeh


@pytest.mark.parametrize(("rule", "name"), [(cole_kripke, "ColeKripke"), (sadeh, "Sadeh")])
def test_reproduces_actilife(real_data, rule, name):
    table = pd.read_csv(real_data / "actigraphy" / f"GT3XPlus-RawData-Day01-{name}.csv")
    np.testing.assert_array_equal(rule(table["Axis1"].to_numpy()), table["Sleep or Awake?"] == "S")


def test_cole_kripke_by_hand():
    # 1,000 counts are 10 units: only the weights 230 (that minute) and 106 (4 later) reach 1,000.
    counts = np.zeros(12)
    counts[4] = 1000
    np.testing.assert_array_equal(np.flatnonzero(~cole_kripke(counts)), [4, 8])


def test_sadeh_by_hand():
    # The minute itself scores 7.601 - 1.773 - 6.859 - 4.012 = -5.04, and the next five -1.03.
    counts = np.zeros(20)
    counts[8] = 5000
    np.testing.assert_array_equal(np.flatnonzero(~sadeh(counts)), [8])


@pytest.mark.parametrize("rule", [cole_kripke, sadeh])
def test_a_lost_minute_spoils_no_other(rule):
    np.testing.assert_array_equal(rule(np.array([0, np.nan, 0])), [True, False, True])
    assert rule(np.empty(0)).shape == (0,)
