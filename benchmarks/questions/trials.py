"""Put a case's questions to the public library, and judge the answers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import psa_explorer as psa
from benchmarks.questions.cases import Case, Question
from benchmarks.questions.draw import Draw

SETTINGS = {
    "named": "a default solve for this measure and load alone",
    "read": "read after a default solve",
    "elsewhere": "read in shuffled order, after a default solve of the model written at another load",
    "series": 'named, with method="series"',
    "terms": "read after a solve with 10 to 200 terms",
    "G": "read after a solve with a given G",
}
BY_DEFAULT = ("named", "read", "elsewhere")


@dataclass(frozen=True)
class Trial:
    """`answer` is an Estimate, or the exception that the library raised. `call` is the Python that gave it."""

    case: Case
    setting: str
    question: Question
    answer: Any
    call: str

    @property
    def claims(self) -> bool:
        return not isinstance(self.answer, Exception) and self.answer.error is not None

    @property
    def shortness(self) -> float:
        """How many times the true error exceeds the stated one, beyond the doubt in the truth."""
        if not self.claims:
            return 0.0
        miss = abs(self.answer.value - self.question.truth) - self.question.doubt
        if math.isnan(miss + self.answer.error):
            return math.inf
        return 0.0 if miss <= 0 else miss / self.answer.error if self.answer.error else math.inf

    @property
    def owes_digits(self) -> bool:
        return self.setting in BY_DEFAULT and self.question.closed

    @property
    def has_digits(self) -> bool:
        """Whether the claim holds and is within half a unit of the sixth digit. A true 0 has no digits to count."""
        if not self.claims or self.shortness > 1:
            return False
        truth = abs(self.question.truth)
        return self.answer.error <= 5e-6 * truth if truth else self.answer.status == "converged"

    @property
    def fault(self) -> str | None:
        if isinstance(self.answer, Exception):
            # To refuse more terms than fit in memory is right.
            refused = isinstance(self.answer, psa.ModelError) and self.setting == self.answer.key == "terms"
            return None if refused else "exception"
        if self.shortness > 1:
            return "wrong" if self.shortness > 10 else "uncovered"
        if "contradict" in (self.answer.note or ""):
            return "contradiction"
        return "few digits" if self.owes_digits and not self.has_digits else None


def trials(case: Case, setting: str, seconds: float = 5) -> Iterator[Trial]:
    d, questions, factor = Draw(case.seed + 10**9), list(case.questions), 1.0
    options = {
        "series": {"method": "series"},
        "terms": {"terms": d.whole(10, 200)},
        "G": {"G": d.pick(0, d.between(0.1, 3), d.between(1, 50))},
    }.get(setting, {})
    if setting == "elsewhere":
        factor = d.between(0.1, 0.9) / case.load
        d.random.shuffle(questions)

    @cache
    def solved(**named: Any) -> Any:
        try:
            return psa.solve(case.model(factor), max_seconds=seconds, **options, **named)
        except Exception as error:
            return error

    for question in questions:
        named = (
            {"loads": (case.load,), "measures": (question.measure,)} if setting in ("named", "series") else {}
        )
        answer = solved(**named)
        try:
            answer = answer if isinstance(answer, Exception) else answer.at(case.load)[question.measure]
        except Exception as error:
            answer = error
        written = f"case({case.seed}).model({factor if factor != 1 else ''})"
        arguments = "".join(f", {key}={value!r}" for key, value in (options | named).items())
        call = (
            f"psa.solve({written}, max_seconds={seconds:g}{arguments}).at({case.load})[{question.measure!r}]"
        )
        yield Trial(case, setting, question, answer, call)
