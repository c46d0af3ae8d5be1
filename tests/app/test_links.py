import random
from urllib.parse import parse_qsl

import pytest

from psa_explorer.app.links import pack, read_link
from psa_explorer.app.page import Page
from psa_explorer.assets import examples
from psa_explorer.model_file import load_model
from tests.app.helpers import PumpedState, link_to

TABS = ["explore", "tune"]
MODEL = {"family": "shortest_queue", "arrival_rate": 1.2, "service_rates": [1, 2]}
VIEW = {"measure": "P[N1>2]", "load": 0.65, "G": 1.5, "order": 8, "terms": 30, "pole": False}


def read(query):
    return read_link(dict(parse_qsl(query)), TABS)


def test_a_link_of_version_1_opens_in_every_release():
    link = read(
        "v=1&measure=P%5BN1%3E2%5D&load=0.65&G=1.5&order=8&terms=30&pole=0&tab=tune&theme=dark&tabs=eNqr"
        "VirIzCtWsoo2jK0FABsQBBo&model=eNpLyy_KTSxRsFUw5EpLzM3MqQQylYoz8otKUotL4gtLU0tTlbgSi4oyyxJz4osSS"
        "1JBSvWMuIpTi8oyk1PBQsVAsWhDHQWjWC4AN0kaAA"
    )
    assert link.model.to_dict() == {"format": 1, **MODEL}
    assert (link.view, link.tab, link.dark, link.memory, link.unread) == (
        VIEW,
        "tune",
        True,
        {"pins": [1]},
        [],
    )


def test_every_example_survives_a_link():
    for example in examples():
        model = load_model(example.path)
        assert read(link_to(model)).model == model


def test_a_link_cut_anywhere_says_so_or_is_whole():
    query = link_to(MODEL, "tune", True, {"pins": [1]}, **VIEW)
    for length in range(3, len(query)):
        assert "the model" in " ".join(read(query[:length]).unread), query[:length]


def test_a_changed_letter_never_gives_another_model():
    query, rng = link_to(MODEL), random.Random(1)
    for at in range(query.index("model=") + 6, len(query)):
        link = read(query[:at] + rng.choice("abcXYZ019-_*é") + query[at + 1 :])
        assert link.unread or link.model == read(query).model


@pytest.mark.parametrize(
    ("part", "words"),
    [
        ("load=0,9", "the load ('0,9' is not a number; write decimals with a point)"),
        ("load=nan", "the load"),
        ("G=-1", "G ('-1' is not 0 or more)"),
        ("order=3", "not an even number"),
        ("terms=1e9", "limit"),
        ("pole=maybe", "the pole extrapolation"),
        ("tab=nowhere", "the tab"),
        (f"tabs={pack('[' * 100_000)}", "the tabs' settings"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_part_is_named_and_the_rest_is_read(part, words):
    link = read(f"{part}&measure=E[L]&utm_source=mail&{link_to(MODEL)}")
    [complaint] = link.unread
    assert words in complaint
    assert link.view == {"measure": "E[L]"}
    assert link.model.family == "shortest_queue"


def test_a_later_version_and_a_huge_model_are_refused():
    assert "later release" in read(link_to(MODEL).replace("v=1", "v=2")).unread[0]
    assert "limit" in read("v=1&model=" + pack(" " * 10**7)).unread[0]


def test_a_page_says_what_it_could_not_restore():
    state = PumpedState()
    Page(state, dict(parse_qsl(link_to(MODEL, measure="E[N9]", load=1.5) + "&order=3")))
    state.settle()
    assert (state.solved.model.family, state.load) == ("shortest_queue", pytest.approx(0.4))
    for words in ("epsilon order", "E[N9]", "load 1.5"):
        assert words in state.notice
