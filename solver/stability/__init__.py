"""Whether a chain has a steady state, judged by what its states far from empty do."""
