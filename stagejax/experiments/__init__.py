"""Whole experiments: training any kind of system, grids, ensembles and baselines."""
