"""Figures, terminal text and the HTML report."""
