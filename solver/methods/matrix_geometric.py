"""The stand-in for one unbounded queue whose levels repeat. It reaches any load, and any tail."""

from psa_explorer.solver.base.clock import Clock
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.family.model import Model
from psa_explorer.solver.methods.chain_solution import ChainSolution, deep_enough_for, from_two_depths
from psa_explorer.solver.methods.method import FALLS_SHORT
from psa_explorer.solver.methods.problem import Problem
from psa_explorer.solver.methods.truncated_chain import TruncatedChain


class MatrixGeometric(TruncatedChain):
    note = f"{FALLS_SHORT}, so the balance equations were solved by the matrix-geometric method."

    @classmethod
    def suits(cls, model: Model, request: Request) -> bool:
        return not model.finite and model.dimensions == 1 and (model.typed_rates or model.queues == 1)

    @classmethod
    def solved_at(cls, problem: Problem, load: float, clock: Clock, most: float) -> ChainSolution | None:
        from psa_explorer.solver.balance.repeating import repeating_chain  # SciPy is slow to import

        model = problem.model
        if model.typed_rates and not load < model.far_states.drains_below:
            return None
        queue = model.far_states.unbounded[0] if model.typed_rates else 0
        if (chain := repeating_chain(model.rule(load), queue, model.threshold, clock)) is None:
            return None
        return deep_enough_for(
            problem, lambda enough: from_two_depths(problem, load, chain, chain.deep_enough(enough))
        )
