"""Models without a network, as runs like any other."""
