"""Inference, agreement, sleep measures and statistics. Returns numbers and prints nothing."""
