"""Configs and grids: finding them by name, overriding their keys, and checking their values."""

from stagejax.config.checks import check_config
from stagejax.config.grids import make_grid
from stagejax.config.loading import derive, get_config
from stagejax.config.settings import flatten

__all__ = ["check_config", "derive", "flatten", "get_config", "make_grid"]
