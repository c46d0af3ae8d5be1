"""Opens a tab on a page that has no server, wired as the served one is."""

import contextlib
from urllib.parse import parse_qsl

import numpy as np
import panel_material_ui as pmui

from psa_explorer.app.page import Page
from psa_explorer.app.sidebar import example_model
from psa_explorer.layouts.sheet import Sheet
from psa_explorer.layouts.view import View
from tests.app.helpers import PumpedState, link_to

MM1 = {"family": "birth_death", "arrival": ["1"], "departure": ["1"], "load": 0.8, "stability_limit": 1}
HOSTILE = '<img src=x onerror="window.ran=1"><script>window.ran=1</script>$$x$$'


def link(model, tab, **settings):
    """The model is an example's key or a file's table."""
    return link_to(example_model(model) if isinstance(model, str) else model, tab, **settings)


@contextlib.contextmanager
def opened(model, tab, lessons=None, notice="", **settings):
    """Gives the page's state and the tab, both at rest. Fails if the page ends with another notice."""
    state = PumpedState(lessons=lessons)
    page = Page(state, dict(parse_qsl(link(model, tab, **settings))))
    try:
        state.settle()
        yield state, page._tabs[tab][0]
        state.settle()
        assert not page._message.visible, page._message.object
        assert notice in state.notice and bool(notice) == bool(state.notice), state.notice
    finally:
        page.close()


def shown(part):
    """The visible sheets and widgets of a card, a view or a layout."""
    part = getattr(part, "view", part)
    part = part.layout if isinstance(part, View) else part
    if part.visible:
        yield part
        for child in getattr(part, "objects", ()):
            yield from shown(child)


def words(card):
    texts = {Sheet: lambda sheet: sheet.text, pmui.Select: lambda menu: " ".join(menu.labels)}
    return " ".join(texts[type(part)](part) for part in shown(card) if type(part) in texts)


def act(card, name, value=None):
    """Uses the control with this label, or else the cell or the segment. False if it is gone or disabled."""
    for part in shown(card):
        if isinstance(part, Sheet):
            if part.act(name):
                return True
        elif isinstance(part, pmui.RadioButtonGroup) and name in part.labels:
            part.value = part.values[part.labels.index(name)]
            return True
        elif getattr(part, "label", None) == name and not part.disabled:
            if isinstance(part, pmui.Button):
                part.value = True
            else:
                part.value = value
            return True
    return False


def use(state, card, name, value=None):
    assert act(card, name, value), f"no control {name!r} in: {words(card)}"
    state.settle()


def exported(tab, title):
    """The header and the rows of a table that the tab offers as CSV."""
    return next(card.tables()[title] for card in tab.cards() if title in card.tables())


def trace(plot, label):
    """The x and y of the layer with this label."""
    layer = next(each for each in plot.layers if each.label == label)
    return np.asarray(layer.x, float), np.asarray(layer.y, float)


def click_plot(page, name, x, y):
    """Clicks a Bokeh figure at a place given in the units of its axes."""
    find = """([name, x, y]) => {
        const view = [...Bokeh.index.all_views()]
            .find((v) => v.model.name === name && v.frame && v.el.offsetWidth)
        const box = view.canvas_view.events_el.getBoundingClientRect()
        return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
    }"""
    page.wait_for_timeout(400)  # Bokeh takes two clicks within 300 ms for a double one, wherever they are
    page.mouse.click(*page.evaluate(find, [name, x, y]))
