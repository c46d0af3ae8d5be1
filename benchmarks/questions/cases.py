"""From a seed to a model, its load, and questions with true values."""

import math
import re
from dataclasses import dataclass
from typing import Any

import psa_explorer as psa
from benchmarks.questions.draw import Draw
from benchmarks.questions.kinds import KINDS, Keys

QUESTIONS = 6  # for each model, if it has that many


@dataclass(frozen=True)
class Question:
    """The true value of `measure` lies within `truth` ± `doubt`. `closed` says that a formula gives it."""

    measure: str
    truth: float
    doubt: float
    closed: bool


@dataclass(frozen=True)
class Case:
    seed: int
    kind: str
    family: str
    keys: Keys
    load: float
    questions: list[Question]

    def model(self, factor: float = 1) -> Any:
        """The model, written with its load multiplied by `factor`. A closed network is always written at load 1."""
        keys = dict(self.keys)
        if self.family == "ServiceCoupled":
            keys["service_rate"] /= factor
        else:
            for key in keys.keys() & {"load", "arrival_rate", "arrival_rates", "arrivals", "arrival_process"}:
                keys[key] = _scaled(keys[key], factor)
        return getattr(psa, self.family)(**keys)


def _scaled(rates: Any, factor: float) -> Any:
    if isinstance(rates, dict):
        return {key: value if key == "batch" else _scaled(value, factor) for key, value in rates.items()}
    return [_scaled(each, factor) for each in rates] if isinstance(rates, list) else rates * factor


def kind_of(seed: int) -> str:
    return list(KINDS)[seed % len(KINDS)]


def _combined(d: Draw, a: Question, b: Question) -> Question:
    closed = a.closed and b.closed
    if d.pick(True, False):
        return Question(f"{a.measure} - {b.measure}", a.truth - b.truth, a.doubt + b.doubt, closed)
    ratio = a.truth / b.truth
    return Question(f"{a.measure} / {b.measure}", ratio, (a.doubt + ratio * b.doubt) / b.truth, closed)


def case(seed: int) -> Case:
    d, kind = Draw(seed), kind_of(seed)
    known, shaken = KINDS[kind](d), KINDS[kind](Draw(seed, shaken=True))
    found: dict[str, Question] = {}
    for _ in range(4 * QUESTIONS):
        topic, twin = d.pick(*zip(known.topics, shaken.topics, strict=True))
        measure, value = topic.ask(d)
        truth = float(value(topic))
        doubt = 2 * abs(truth - float(value(twin))) + topic.rounding * truth
        # Keep what is known to eight digits and is not absurdly small. Of the zeros, only a percentile's is sure.
        if math.isfinite(doubt) and doubt <= 1e-8 * truth and (truth > 1e-40 or measure[0] == "p"):
            found[measure] = Question(measure, truth, doubt, topic.closed)
        if len(found) == QUESTIONS:
            break
    questions = list(found.values())
    # The library does no arithmetic on percentiles, or on times that need a tagged customer.
    plain = [each for each in questions if not re.match(r"p|(P|sd)\[[WS]", each.measure)]
    if len(plain) > 2 and d.random.random() < 0.3:
        both = _combined(d, *plain[:2])
        questions[-1] = both if both.doubt <= 1e-8 * abs(both.truth) else questions[-1]
    return Case(seed, kind, known.family, known.keys, known.load, questions)
