"""Plumbing that knows no queueing: errors, limits, the clock, checked input and compiled code."""
