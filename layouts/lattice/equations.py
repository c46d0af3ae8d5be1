"""The markup of one state's balance equation and of the law of total probability, with the numbers in."""

from __future__ import annotations

from html import escape

from psa_explorer.layouts.lattice import names
from psa_explorer.layouts.parts import heading
from psa_explorer.layouts.words import counted, raised, signed
from psa_explorer.solver.analysis.steps import Balance, Flow, Steps

_MOST_FLOWS = 10


def _factor(value: float) -> str:
    return f"({signed(value)})" if value < 0 else signed(value)


def _symbol(steps: Steps, term: int, state: int, power: int = 0) -> str:
    name = names.state_name(steps, state)
    if steps.G and power:
        return f"y{raised(power)}<sub>{term}</sub>{name}"
    return f"b<sub>{term - power}</sub>{name}"


def _side(steps: Steps, term: int, state: int, label: str, flows: list[Flow], total: float) -> str:
    def product(flow: Flow) -> str:
        kind = "earlier" if flow.power else "own" if flow.state == state else "same"
        symbol = _symbol(steps, term, flow.state, flow.power)
        numbers = f"{_factor(flow.rate)} × {_factor(flow.coefficient)}"
        return f'<span class="product {kind}"><small>rate × {symbol}</small> {numbers}</span>'

    products = [product(flow) for flow in flows[:_MOST_FLOWS]]
    if rest := flows[_MOST_FLOWS:]:
        together = _factor(sum(flow.rate * flow.coefficient for flow in rest))
        products.append(f'<span class="product"><small>{len(rest)} more</small> {together}</span>')
    parts = "".join(f"<span>{'+ ' * bool(i)}{each}</span> " for i, each in enumerate(products))
    return f'<div class="side"><b>{label}</b> <div>{parts or "nothing "}<b>= {signed(total)}</b></div></div>'


def balance(steps: Steps, term: int, state: int, equation: Balance) -> str:
    power, x = f"{names.expanded_in(steps)}{raised(term)}", names.variable(steps)
    caption = (
        f"Flow out equals flow in, for each power. b is a coefficient, and this is the equation for {power}. "
    )
    caption += (
        f"A rate with a factor {x}ᵏ draws on yᵏ, the coefficient in {x}ᵏ times the probability, from earlier terms."
        if steps.G
        else f"A rate with a factor {x} draws on an earlier term."
    )
    result = f"<b>{_symbol(steps, term, state)} = {signed(steps.coefficients[term, state], 6)}</b>"
    if steps.orders[state] > term:
        verdict = f"No path reaches this state before term {steps.orders[state]}, so {result}."
    elif steps.orders[state]:
        verdict = f"So {result}."
    elif steps.reached(0) == 1:
        verdict = f"This state's own coefficient is not in its equation. The law below gives {result}."
    else:
        verdict = f"To the starting states one could add any multiple of term 0. The law below settles it: {result}."
    return (
        heading(f"The balance of state {names.state_name(steps, state)}", caption)
        + _side(steps, term, state, "Out", equation.out, equation.flow_out)
        + _side(steps, term, state, "In", equation.into, equation.flow_in)
        + f'<p class="result">{verdict}</p>'
    )


def no_state() -> str:
    return heading("No such state", "These terms reach no state with these lengths. Choose a shaded cell.")


def closing(steps: Steps, term: int) -> str:
    law, first = steps.closing(term), steps.reached(0)
    start = _symbol(steps, term, 0) if first == 1 else f"{first} starting states"
    others = counted(steps.reached(term) - first, "other state")
    caption = "The probabilities add up to 1 at every load. So term 0 adds up to 1, and each later term to 0."
    return (
        heading("Total probability closes the term", caption)
        + f'<div class="side"><div><span class="product"><small>{start}</small> {signed(law.first, 6)}</span> '
        + f'<span>+ <span class="product"><small>{others}</small> {signed(law.others, 6)}</span></span> '
        + f"<b>= {law.total}</b></div></div>"
        + ("" if steps.time_changed else f"<p>{escape(_mean(steps, term))}</p>")
    )


def _mean(steps: Steps, term: int) -> str:
    if steps.model.variables:  # a variable may be a flag or a phase, so their total means nothing
        weight = name = steps.model.variables[0]
        coefficient = steps.mean_of(term, 0)
    else:
        weight, name, coefficient = "the lengths", "L", steps.mean_total(term)
    return f"Weighted by {weight}, this term gives E[{name}] its coefficient {signed(coefficient, 6)}."


def remarks(steps: Steps) -> str:
    return "".join(f'<p class="caption">{escape(text)}</p>' for text in names.remarks(steps))
