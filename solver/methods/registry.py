"""The methods that `solve` chooses among."""

from psa_explorer.solver.methods.exact import Exact
from psa_explorer.solver.methods.gamma_series import GammaSeries
from psa_explorer.solver.methods.load_series import LoadSeries
from psa_explorer.solver.methods.matrix_geometric import MatrixGeometric
from psa_explorer.solver.methods.method import Method, SeriesMethod
from psa_explorer.solver.methods.simulation import Simulation
from psa_explorer.solver.methods.small_chain import SmallChain
from psa_explorer.solver.methods.tagged_customer import TaggedChain, TaggedSimulation, TimeTransform
from psa_explorer.solver.methods.taylor_series import TaylorSeries
from psa_explorer.solver.methods.truncated_chain import TruncatedChain

# Exactly one of these suits each model.
SERIES: tuple[type[SeriesMethod], ...] = (LoadSeries, GammaSeries, TaylorSeries)
# Those that suit run after the series, in this order. A formula and a small chain always do, as a second opinion. The
# others run where the answer so far falls short.
STAND_INS: tuple[type[Method], ...] = (
    TimeTransform,
    TaggedChain,
    TaggedSimulation,
    Exact,
    SmallChain,
    MatrixGeometric,
    TruncatedChain,
    Simulation,
)
