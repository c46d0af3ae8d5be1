"""Plots that several views use. Each is redrawn by changing its data alone."""
