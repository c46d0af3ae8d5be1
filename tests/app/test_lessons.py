"""Every figure that a lesson states, and the reading of a lecturer's own files."""

import functools
import json
import math
import re

import numpy as np
import pytest

from psa_explorer import assets
from psa_explorer.app.state import request_for
from psa_explorer.cache import shared_cache
from psa_explorer.layouts.tabs.tune import G_STEPS
from psa_explorer.lessons import lessons, read_lesson
from psa_explorer.model_file import load_model
from psa_explorer.solver.analysis.baselines import Baseline
from psa_explorer.solver.analysis.chain_check import solve_chain
from psa_explorer.solver.analysis.diagnostics import Diagnosis
from psa_explorer.solver.analysis.simulation import simulate
from psa_explorer.solver.analysis.steps import first_steps
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.solver.base.request import Request
from psa_explorer.solver.models import FAMILIES
from psa_explorer.solver.results.evaluation import Summation

SHIPPED = {lesson.key: lesson for lesson in lessons()[0]}
NUMBER = re.compile(r"(?<![\w/.])−?\d+(?:\.\d+)?")


@functools.cache
def solved(model, terms=None):
    """As the page solves it: again, if more terms are wanted than it has."""
    found = shared_cache().solve(model, request_for(model))
    return found if (terms or 0) <= found.terms else shared_cache().solve(model, Request(terms=terms))


def summation(scene, **changes):
    return Summation(
        **{key: value for key, value in {**scene.view, **changes}.items() if key in vars(Summation())}
    )


def shown(scene, **changes):
    """What the page shows as its answer."""
    view = {**scene.view, **changes}
    return (
        solved(scene.model, view.get("terms"))
        .estimate(view["measure"], view["load"], summation(scene, **changes))
        .value
    )


def truth(scene, model=None, **changes):
    """From the balance equations, with no series; the page must show the same."""
    view, model = {**scene.view, **changes}, model or scene.model
    value = solve_chain(model, view["load"], [view["measure"]], 40_000).values[view["measure"]]
    assert solved(model).estimate(view["measure"], view["load"]).value == pytest.approx(value, rel=2e-4)
    return value


def printed(model, load, measure):
    row = next(
        r
        for r in assets.published("values")
        if (r["model"], float(r["load"]), r["measure"]) == (model, load, measure)
    )
    return float(row["expected"]), float(row["tolerance"])


def published(scene, key, model=None, **changes):
    """What the page shows, which must be the paper's figure."""
    view = {**scene.view, **changes}
    value = solved(model or scene.model).estimate(view["measure"], view["load"]).value
    expected, tolerance = printed(key, view["load"], view["measure"])
    assert value == pytest.approx(expected, abs=tolerance)
    return value


def erlang_c(load):
    """For four servers."""
    a = 4 * load
    busy = a**4 / 24 / (1 - load)
    return busy / (1 + a + a**2 / 2 + a**3 / 6 + busy)


# Each function gives, step by step, the figures that the text states, and asserts what it claims in words.
def power_series(one, two, three, four, five):
    assert shown(one.revealed) < 9 / 2 and shown(two.revealed, terms=43) < 0.99 * 9 < shown(two.revealed)
    assert solved(three.scene.model).table("E[L]", 0.9, summation(three.scene)).coefficients[
        1:
    ] == pytest.approx(1)
    assert shown(three.revealed) == pytest.approx(9, rel=1e-13)
    yield {
        "0.96875": shown(one.scene),
        "9": truth(one.revealed),
        "3.69": shown(one.revealed),
        "1": truth(one.scene),
    }
    yield {"44": np.ceil(np.log(0.01) / np.log(0.9))}
    yield {"9": shown(three.revealed)}
    line, plane = (first_steps(step.scene.model, 1.0) for step in (four, five))
    assert np.flatnonzero(line.coefficients[4]).tolist() == [3, 4]
    yield {"−1": line.coefficients[4, 3], "1": line.mean_total(4)}
    yield {"10": plane.reached(3), "45": plane.reached(8)}


def divergence(one, two, three):
    before, after = (
        Diagnosis(solved(s.model), "E[N1]", 0.8, summation(s)).plane() for s in (two.scene, two.revealed)
    )
    assert not before.converges and after.nearest == pytest.approx(1, abs=1e-3)
    assert shown(one.scene) == pytest.approx(truth(one.scene), abs=1e-6)
    assert (
        np.diff(solved(three.scene.model).table("E[N1]", 0.8, summation(three.scene)).partial_sums) > 0
    ).all()
    yield {"0.13944": shown(one.scene), "3.27": truth(one.revealed), "−8.5": shown(one.revealed) / 1e6}
    yield {"−0.19": before.nearest.real}
    yield {"2.95": shown(three.scene), "3.27": truth(three.scene), "2.11": shown(three.revealed)}


def epsilon(one, two, three):
    exact = published(one.scene, "polling-alternating")
    assert 1e-6 < abs(shown(one.revealed) / exact - 1) < 1e-5 and abs(shown(two.scene)) > 1e9
    assert [shown(three.scene, G=G) for G in (0, 1, 4, 8)] == pytest.approx(
        [shown(three.scene)] * 4, abs=1e-7
    )
    top_row = Diagnosis(solved(three.scene.model), "E[N1]", 0.8).digits(
        [summation(three.scene, G=G) for G in G_STEPS], [30]
    )
    assert np.ptp(top_row) == 0
    yield {"3.125": shown(one.scene), "3.271594": exact, "3.27157": shown(one.revealed)}
    yield {"3.27158": shown(two.revealed)}
    yield {}


def pole(one, two, three):
    exact = truth(one.scene)
    tail = solved(one.scene.model).table("E[N1]", 0.95, summation(one.scene)).coefficients[-6:]
    assert np.ptp(tail) < 0.03 * tail[-1]
    longer = shared_cache().solve(one.scene.model, Request(terms=224, G=3.0))
    assert longer.table("E[N1]", 0.95).partial_sums[-1] < shown(two.revealed)
    assert 1 - shown(two.revealed) / exact == pytest.approx(0.03, abs=0.005)
    yield {"16.55": exact, "4.12": shown(one.scene)}
    yield {"75": 100 * (1 - shown(two.scene) / exact), "16.05": shown(two.revealed), "200": longer.terms - 24}
    yield {"16.52": shown(three.revealed), "0.2": 100 * (1 - shown(three.revealed) / exact)}


def false_agreement(one, two):
    assert [shown(one.scene, terms=m) for m in range(1, 11)] == pytest.approx([7] * 10)
    exact = published(one.revealed, "shortest-10")
    assert 1 - 7 / exact > 0.1
    yield {"7": shown(one.scene), "8.12": exact}
    yield {}


def shortest_queue(one, two, three):
    def shared(load):
        return erlang_c(load) / (1 - load)

    wait, light = published(one.scene, "shortest-4"), published(two.revealed, "shortest-4")
    assert light > 3 * shared(0.1)
    yield {
        "8.96": wait,
        "4": 1 / one.scene.model.service_rates[0],
        "7.88": shared(0.9),
        "12": 100 * (1 - shared(0.9) / wait),
    }
    yield {"0.00296": light, "0.00088": shared(0.1), "4": shown(two.revealed, load=0.001) / shared(0.001)}
    yield {"24.6": 100 * published(three.scene, "shortest-4"), "21.2": 100 * (1 - erlang_c(0.9))}


def bernoulli(one, two, three):
    waits = [published(one.revealed, "polling-bernoulli-0.0-0.5", measure=f"E[W{j}]") for j in (1, 2)]
    assert [shown(two.scene, measure="E[W]", load=x) for x in (0.3, 0.9)] == pytest.approx([0.3 / 0.7, 9])
    exhaustive = three.revealed.compare[0].model
    assert sum(waits) == pytest.approx(18) and truth(
        three.scene, exhaustive, measure="E[W2]"
    ) == pytest.approx(truth(three.scene, exhaustive))
    yield {"9": published(one.scene, "polling-bernoulli-0.0-0.0"), "14.70": waits[0], "3.30": waits[1]}
    yield {}
    yield {"13.5": truth(three.scene), "2.625": truth(three.scene, exhaustive)}


def queues_in_series(one, two):
    fast, slow = (
        published(one.scene, "tandem-fast-first"),
        published(one.scene, "tandem-slow-first", one.revealed.compare[0].model),
    )
    steady, erratic = truth(two.scene), truth(two.scene, two.revealed.compare[0].model)
    yield {"7.231": fast, "7.218": slow, "0.17": 100 * (1 - slow / fast)}
    yield {"6.28": steady, "7.86": erratic, "25": 100 * (erratic / steady - 1)}


def assembly(one, two, three):
    four = two.revealed.compare[0].model
    assert truth(two.scene, four, load=3) == pytest.approx(truth(two.scene, load=3), rel=1e-3)
    maclaurin = shared_cache().solve(one.scene.model, Request(points=(2 / 3,), terms=60))
    sums = [
        maclaurin.series.evaluators[0].seen(four.measure("E[N1]"), np.ones(1), Summation(order=0, terms=m))[0]
        for m in (59, 60)
    ]
    assert abs(sums[1] - sums[0]) > 10  # at μ = 1 the series from 0 diverges
    yield {
        "0.05": 100 * 0.5**11 / (1 - 0.5**11),
        "5.3": 100 * truth(one.scene),
        "4.8": 100 * truth(one.revealed),
    }
    yield {"5.3": 100 * truth(two.scene), "9.7": 100 * truth(two.scene, four)}
    yield {}


def simulation(one, two, three):
    def method(scene):
        return solved(scene.model).estimate(scene.view["measure"], scene.view["load"]).method

    assert [method(scene) for scene in (one.scene, two.scene, three.revealed)] == [
        "series",
        "series",
        "simulation",
    ]
    yield {"3.27159": truth(one.scene)}
    yield {"20": 20, "231": math.comb(22, 2), "3.1": math.comb(28, 8) / 1e6}
    yield {}


def agreed(scene, expected, rival=None):
    """A value worked out apart, which the page must show for its own curve or for a rival."""
    other = scene.compare[rival] if rival is not None else None
    model, measure = (
        (other and other.model) or scene.model,
        (other and other.measure) or scene.view["measure"],
    )
    found = solved(model).estimate(measure, scene.view.get("load", model.load))
    assert found.value == pytest.approx(expected, rel=1e-5)
    return expected


def pooling(one, two, three):
    def waits(servers, work):
        lost = functools.reduce(lambda b, k: work * b / (k + work * b), range(1, servers + 1), 1.0)
        return lost / (1 - work / servers * (1 - lost))

    def staff(work):
        return next(servers for servers in range(work + 1, 2 * work) if waits(servers, work) <= 0.2)

    [apart] = Baseline.named("separate", one.scene.model).values(one.scene.model, "E[W]", [0.8])
    assert apart == pytest.approx(0.8 / (4 * 0.2))
    yield {"80": 80, "0.27": agreed(one.scene, waits(3, 2.4) / 2.4), "1.00": apart}
    yield {"65": 100 * agreed(two.scene, waits(3, 2.4)), "17": 100 * agreed(two.revealed, waits(30, 24), 0)}
    agreed(three.revealed, waits(107, 96))
    yield {"24": 96 / 4, "30": staff(24), "6": staff(24) - 24, "107": staff(96), "96": 384 / 4}


def priorities(one, two, three):
    first, second = agreed(one.scene, 0.8 / 0.8), agreed(one.revealed, 0.8 / (0.8 * 0.2), 0)
    yield {"4": 0.25 * first + 0.75 * second, "5": second, "3": 4 - first}
    yield {"0.25": agreed(two.revealed, 0.2 / 0.8, 0)}
    high, low = 1.76 / 0.6, 1.76 / (0.6 * 0.2)  # Cobham's formula
    yield {
        "13.6": agreed(three.scene, (0.1 * high + low) / 1.1),
        "4.0": agreed(three.revealed, (high + 0.1 * low) / 1.1, 0),
    }


def blocking(one, two, three):
    roomy = two.revealed.compare[0].model
    assert (roomy.unstable_from, one.scene.model.unstable_from) == pytest.approx((6 / 7, 3 / 4))
    yield {"6.58": truth(one.scene), "0.75": 3 / 4, "5.00": agreed(one.revealed, 2 / 0.4, 0)}
    yield {"5": roomy.capacities[1], "0.857": 6 / 7, "5.11": truth(two.scene, roomy)}
    lost = 0.6**2 / (1 + 0.6 + 0.6**2)  # by Burke's theorem, packing is M/M/1/2
    yield {
        "0.6": agreed(three.scene, 0.6),
        "18": 100 * lost,
        "0.49": agreed(three.revealed, 0.6 * (1 - lost), 0),
    }


def looks_stable(one, two, three):
    n = np.arange(1, 20_000)

    def leaving(timeout):
        return 1 / (1 + 0.01 * n) + timeout * (n - 1)

    def mean(load, timeout):
        logs = np.r_[0, np.cumsum(np.log(load / leaving(timeout)))]
        return np.average(np.r_[0, n], weights=np.exp(logs - logs.max()))

    yield {
        "100": 1 / 0.01,
        "0.113": agreed(one.scene, mean(0.1, 5e-5)),
        "0.43": 0.3 / 0.7,
        "5653": agreed(one.revealed, mean(0.3, 5e-5)),
    }
    run = simulate(two.scene.model, 0.3, ["E[L]"], seed=1, events=10**6)["E[L]"]
    assert run.half_width == math.inf and leaving(0.001).min() > 0.3
    yield {"247": n[leaving(5e-5) < 0.3][0] - 1, "0.4": run.value}
    yield {"1000": 1 / (20 * 5e-5), "0.44": agreed(three.revealed, mean(0.3, 0.001), 0)}


@pytest.mark.parametrize("key", SHIPPED)
def test_every_figure_that_a_lesson_states(key):
    steps = SHIPPED[key].steps
    checks = list(globals()[key.replace("-", "_")](*steps))
    for step, figures in zip(steps, checks, strict=True):
        stated = set(NUMBER.findall(" ".join([step.text, step.question, step.answer])))
        for text, value in figures.items():
            assert text in stated
            assert abs(value - float(text.replace("−", "-"))) <= 0.5001 * 10.0 ** -len(
                text.partition(".")[2]
            ), text
        # Any other number must be a setting of the step, or one of its model's own.
        scenes = [(scene.view, scene.model.to_dict()) for scene in (step.scene, step.revealed)]
        given = {0.0, 1.0, 2.0} | {float(number) for number in re.findall(r"\d+\.?\d*", json.dumps(scenes))}
        assert {
            text for text in stated - figures.keys() if float(text.replace("−", "-")) not in given
        } == set()


def test_the_shipped_lessons_all_read_and_ask_for_predictions():
    found, problems = lessons()
    assert problems == [] and len(found) >= 8
    assert all(step.question and step.correct is not None for lesson in found for step in lesson.steps)


def test_the_examples_read_and_cover_every_family():
    models = [load_model(example.path) for example in assets.examples()]
    assert {model.family for model in models} == set(FAMILIES) and all(
        m.name and m.description for m in models
    )
    assert len({example.key for example in assets.examples()}) == len(models)


STEP = 'title = "T"\n[[step]]\ntext = "x"\nexample = "mm1"\n'


def test_a_lesson_of_format_1_keeps_its_meaning():
    text = (
        'format = 1\ntitle = "T"\n[[step]]\ntext = "a"\nexample = "alternating"\n'
        'measure = "e[w1]"\nG = 2\nterms = 20\n'
        'question = "q"\nchoices = ["x", "y"]\ncorrect = 2\nanswer = "b"\n'
        'reveal = { G = "auto", plot = "poles" }\n'
        '[[step]]\ntext = "c"\nload = 0.5\n[[step]]\ntext = "d"\nexample = "mm1"\n'
    )
    for data in (text.encode(), text.replace("\n", "\r\n").encode("utf-16")):
        one, two, three = read_lesson(data, "t").steps
        assert (one.scene.view, one.correct) == ({"measure": "E[W1]", "G": 2, "terms": 20}, 1)
        assert (two.scene.view, two.scene.plot) == ({"measure": "E[W1]", "terms": 20, "load": 0.5}, "poles")
        assert three.scene.view == {} and three.scene.model.queues == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 2\n" + STEP, "Update PSA Explorer"),
        ('family = "polling"', "model file, not a lesson"),
        ('title = "T"', "[[step]]"),
        ('title = "T"\nstep = [1]', "table of keys"),
        ('title = "T"\n[[step]]\ntext = "x"', "Step 1: It has no model"),
        (STEP.replace('title = "T"', ""), "title is needed"),
        (STEP.replace("mm1", "alternatin"), "Did you mean alternating?"),
        (STEP.replace('example = "mm1"', 'model = "../../secret.toml"'), "cannot name a file"),
        (STEP + "laod = 0.5", "Did you mean load?"),
        (STEP + "load = 1.5", "below 1"),
        (STEP + "load = nan", "above 0"),
        (STEP + "order = 3", "even"),
        (STEP + 'measure = "E[N2]"', "no queue 2"),
        (STEP + 'plot = "expansions"', "capacities"),
        (STEP + 'answer = "a"', "needs a question"),
        (STEP + 'question = "q"\nanswer = "a"\nchoices = ["x"]\ncorrect = 2', "one of the 1 choices"),
        (STEP + 'compare = "mm1"', "must be a list"),
    ],
)
def test_a_faulty_lesson_is_refused_with_the_cure(text, words):
    with pytest.raises(ModelError, match=re.escape(words)):
        read_lesson(text.encode(), "t")


def test_a_lecturers_folder_comes_first_and_one_bad_file_spoils_nothing(tmp_path):
    for name in ("10-late.toml", "2-pole.toml"):
        (tmp_path / name).write_text(STEP)
    (tmp_path / "3-bad.toml").write_text("title = ")
    found, problems = lessons(tmp_path)
    assert [lesson.key for lesson in found] == ["own-pole", "own-late", *SHIPPED]
    assert len(problems) == 1 and problems[0].startswith("3-bad.toml: Line 1")
    (tmp_path / "2-pole.toml").write_text(STEP.replace('"T"', '"Edited"'))
    assert lessons(tmp_path)[0][0].title == "Edited"
    found, problems = lessons(tmp_path / "missing")
    assert len(found) == len(SHIPPED) and str(tmp_path) not in problems[0]


def test_the_manuals_lesson_reads():
    manual = (assets.ROOT.parent / "docs/guides/lessons.md").read_text(encoding="utf-8")
    (step,) = read_lesson(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1].encode(), "t").steps
    assert step.choices[step.correct] == "Queue 2"
    assert shown(step.revealed, measure=step.revealed.compare[0].measure) > shown(step.revealed)
