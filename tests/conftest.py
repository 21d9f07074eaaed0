import os
import pathlib

import pytest

# Set before JAX starts, so that tests of several devices can share a process with the rest.
os.environ["JAX_NUM_CPU_DEVICES"] = "4"
os.environ["JAX_PLATFORMS"] = "cpu"
# The tests' programs are small, and compiling them is most of the tests' time.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
# Compiled programs are shared between test processes, and kept out of the user's own cache.
os.environ["XDG_CACHE_HOME"] = str(pathlib.Path(__file__).parents[1] / ".pytest_cache" / "xdg")
# Likewise the record of the parts that the user has trained with.
os.environ["XDG_STATE_HOME"] = os.environ["XDG_CACHE_HOME"]

# Files that mostly compile large programs or start processes.
SLOW = """
cli/ config/test_built_in_grids data/test_people days/test_finder experiments/test_classical
experiments/test_import_weights experiments/test_reproduce experiments/test_sweeps
experiments/test_staleness release/test_documented
failures/test_hosts failures/test_kills failures/test_preparing frontends/test_contract kernels/
launch/ models/ parts/test_examples parts/test_runs readers/test_fuzz readers/test_real_files
readers/test_pieces report/test_reports runs/test_inference runtime/test_allocator
runtime/test_compilation_cache runtime/test_joining simulation/test_night test_docs test_presets
test_tutorial training/test_learning training/test_loop training/test_precision training/test_step
"""


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(tuple(SLOW.split())):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real public recordings."""
    folder = os.environ.get("STAGEJAX_TEST_DATA")
    if not folder:
        pytest.skip("STAGEJAX_TEST_DATA does not name a folder of real recordings")
    return pathlib.Path(folder)


@pytest.fixture(scope="session")
def manifest(tmp_path_factory):
    """Six simulated people, an hour each."""
    from stagejax.simulation import write_cohort

    return pathlib.Path(write_cohort(tmp_path_factory.mktemp("cohort"), nights=6, hours=1, seed=0))


@pytest.fixture(scope="session")
def shards(manifest, tmp_path_factory):
    """`manifest`, prepared for `tests.tiny.tiny_config`. Tests leave it as it is."""
    import stagejax
    from tests.tiny import tiny_config

    folder = tmp_path_factory.mktemp("shards")
    stagejax.prepare(manifest, tiny_config(), folder, workers=0)
    return folder


@pytest.fixture(scope="session")
def trained(shards, tmp_path_factory):
    """The folder of a finished run of `tiny_config`. Tests leave it as it is."""
    import stagejax
    from tests.tiny import tiny_config

    folder = tmp_path_factory.mktemp("run")
    stagejax.evaluate(stagejax.train(tiny_config(), shards, folder, devices=1))
    return folder
