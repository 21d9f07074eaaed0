"""A file for each verb: train, evaluate, predict, sweep, ensemble, export, bench."""
