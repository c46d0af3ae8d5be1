"""Queueing systems with several queues, solved by the power-series algorithm."""
