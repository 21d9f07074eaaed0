import os
import pathlib

import pytest

# Set before JAX starts, so that tests of several devices can share a process with the rest.
os.environ["JAX_NUM_CPU_DEVICES"] = "4"
os.environ["JAX_PLATFORMS"] = "cpu"


@pytest.fixture(scope="session")
def real_data():
    """The folder of real public recordings."""
    folder = os.environ.get("STAGEJAX_TEST_DATA")
    if not folder:
        pytest.skip("STAGEJAX_TEST_DATA does not name a folder of real recordings")
    return pathlib.Path(folder)
