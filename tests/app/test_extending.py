"""The app outside its own server, and with a tab that is not its own."""

import html
import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import psa_explorer as psa
from psa_explorer.app.downloads import downloads
from psa_explorer.app.page import ENTRIES
from psa_explorer.app.tabs import Entry
from tests.app.helpers import Server, drag
from tests.app.screen import svg_text
from tests.app.tab_helpers import MM1, opened, use
from tests.app.test_browser import number, shows


@pytest.mark.parametrize(
    "manual", ["docs/guides/adding-to-the-app.md", "tests/released/bc4d1a1/adding-to-the-app.md"]
)
def test_the_tab_of_the_manual_works(monkeypatch, manual):
    page = (Path(__file__).parents[2] / manual).read_text(encoding="utf-8")
    monkeypatch.setitem(sys.modules, "tail", types.ModuleType("tail"))
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], vars(sys.modules["tail"]))
    monkeypatch.setitem(ENTRIES, "tail", Entry("tail", "Tail", "tail:TailTab"))
    with opened("mm1", "tail", load=0.5, memory={"tail.last": 99}) as (state, tab):
        assert tab.view.last == 10
        use(state, tab, "Last k", 4)
        assert tab.view.chart.plot.layers[0].y == pytest.approx(0.5 ** np.arange(1, 6))
        assert state.memory == {"tail.last": 4}
        assert "P[L > k]" in svg_text(downloads(state, (tab, None))["tail.svg"].write(lambda *_: None))


def test_a_python_rule_cannot_be_explored():
    with pytest.raises(psa.ModelError):
        psa.explore(psa.Custom(moves=lambda n: [((n[0] + 1,), 1, 1)], start=(0,)))


@pytest.mark.browser
@pytest.mark.slow
def test_explore_gives_a_frame_with_the_live_app(open_app):
    keys = {key: value for key, value in MM1.items() if key != "family"}
    cell = f"import psa_explorer as p; print(p.explore(p.BirthDeath(**{keys}), load=0.5)._repr_html_(), flush=True)"
    with Server(
        "-c", cell.replace("{", "{{").replace("}", "}}") + "; import time; time.sleep(600)"
    ) as kernel:
        page = open_app(url=html.unescape(re.search('<iframe .*src="(.*?)"', kernel.log())[1]))
        shows(page, 1)
        drag(page, page.locator("#load"), 0.8)
        shows(page, number(page, "Load") / (1 - number(page, "Load")))
        assert "Traceback" not in kernel.log()
