"""The shared widgets, as the browser receives them."""

import param
import pytest
from bokeh.document import Document

from psa_explorer.layouts import widgets
from psa_explorer.layouts.view import View


class Chooser(View):
    choice = param.Selector(objects={})


@pytest.mark.parametrize("make", [widgets.menu, widgets.segments])
def test_a_closed_menu_shows_the_new_label_of_the_entry_that_stays_chosen(make):
    view, chosen = Chooser(), []
    view.offer("choice", {"N1": "urgent", "N2": "routine"})
    view.put(choice="N2")
    view.on("choice", lambda: chosen.append(view.choice))
    sent = make(view.param.choice).get_root(Document()).data
    assert sent.value == "routine"

    view.offer("choice", {"N1": "think", "N2": "cpu"})
    assert (sent.value, view.choice, chosen) == ("cpu", "N2", [])
