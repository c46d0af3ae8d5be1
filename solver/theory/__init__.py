"""Formulas from queueing theory. They answer where they apply, and check the series elsewhere."""
