"""The shared widgets, as the browser receives them."""

from unittest.mock import Mock

import param
import pytest
from bokeh.document import Document

from psa_explorer.layouts import widgets
from psa_explorer.layouts.page.dialogs import Upload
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


def test_a_change_from_the_browser_is_acted_on_without_panel_s_delay():
    document = Mock()
    widgets.menu(Chooser().param.choice)._server_change(document, "page", None, "value", "old", "new")
    _, milliseconds = document.add_timeout_callback.call_args.args
    assert milliseconds == 1


def test_the_server_keeps_only_the_first_chunk_of_a_file_that_is_too_large():
    upload = Upload()
    for number in (1, 2, 3):
        chunk = {"chunk": number, "total_chunks": 3, "data": b"%d" % number}
        upload._handle_msg({"status": "upload_event", "name": "big.toml", "mime_type": "", **chunk})
    upload._handle_msg({"status": "finished"})
    assert upload.value == b"1"
