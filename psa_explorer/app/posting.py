"""Hands a job's results from its thread to the page, which may be changed only under its document's lock."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import panel as pn
from bokeh.document import Document
from panel.io.state import set_curdoc

from psa_explorer.app.jobs import Post
from psa_explorer.layouts.component import when_ready


def poster(doc: Document, abandoned: Callable[[], None]) -> Post:
    """A function that any thread may give a call, to have it made on the event loop with the page locked.

    Once the page's browser has left, `abandoned` is called instead.
    """

    async def run(call: Callable[[], None], context: Any, doc: Document) -> None:
        with set_curdoc(doc):
            # Bokeh keeps a session for 15 s more, but no browser of ours comes back to one.
            if pn.state.loaded and context.session.connection_count == 0:
                abandoned()
            else:
                when_ready(call)

    async def schedule(call: Callable[[], None]) -> None:
        context: Any = doc.session_context
        if context is None:
            return
        if context.session is None:  # the page is still being built, and has no lock yet
            doc.add_next_tick_callback(functools.partial(run, call, context, doc))  # type: ignore[arg-type]
        else:
            # A next-tick callback would be lost if another thread were sending the page's changes just then.
            await context.with_locked_document(functools.partial(run, call, context))

    # Bokeh 3.10 builds a page in a worker thread, where IOLoop.current() is a loop that never runs.
    context: Any = doc.session_context
    return functools.partial(context.server_context.application_context.io_loop.add_callback, schedule)
