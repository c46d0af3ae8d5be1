"""From a rule of moves to coefficients: the chain, and the one recurrence that runs on it."""
