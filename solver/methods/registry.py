"""The methods that `solve` chooses among."""

from psa_explorer.solver.methods.exact import Exact
from psa_explorer.solver.methods.gamma_series import GammaSeries
from psa_explorer.solver.methods.load_series import LoadSeries
from psa_explorer.solver.methods.method import Method, SeriesMethod
from psa_explorer.solver.methods.simulation import Simulation
from psa_explorer.solver.methods.tagged_customer import TaggedChain, TaggedSimulation
from psa_explorer.solver.methods.taylor_series import TaylorSeries
from psa_explorer.solver.methods.truncated_chain import TruncatedChain

# Exactly one of these suits each model.
SERIES: tuple[type[SeriesMethod], ...] = (LoadSeries, GammaSeries, TaylorSeries)
# Where the series falls short, those that suit are tried in this order.
STAND_INS: tuple[type[Method], ...] = (TaggedChain, TaggedSimulation, Exact, TruncatedChain, Simulation)
