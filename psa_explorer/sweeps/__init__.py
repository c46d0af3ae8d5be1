"""Many solves of one model: parameter sweeps, and the search for the best polling schedule."""

from psa_explorer.sweeps.grid import Sweep, sweep
from psa_explorer.sweeps.optimise import Optimum, Trial, best_bernoulli, best_order
from psa_explorer.sweeps.paths import parameters

__all__ = ["Optimum", "Sweep", "Trial", "best_bernoulli", "best_order", "parameters", "sweep"]
