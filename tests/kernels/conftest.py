import jax
import pytest

from stagejax.kernels.cpu import convolution, products, rows


@pytest.fixture
def as_if_large(monkeypatch):
    """The CPU's kernels treat a test's small maps as they do large ones."""
    monkeypatch.setattr(convolution, "_WORTH_IT", 1)
    monkeypatch.setattr(convolution, "_WORTH_IT_ON_ONE_BIN", 1)
    monkeypatch.setattr(products, "_MANY_VALUES", 1)
    monkeypatch.setattr(rows, "_SMALL", 64)
    monkeypatch.setattr(rows, "_LARGE", 64)
    jax.clear_caches()
    yield
    jax.clear_caches()
