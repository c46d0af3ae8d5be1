"""Seeded questions with true values that the solver had no part in. See `python -m benchmarks.questions -h`."""
