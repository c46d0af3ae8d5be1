import asyncio
import logging

from tornado.websocket import WebSocketClosedError

from psa_explorer.app.server import worth_logging


def test_a_page_that_closes_in_mid_update_leaves_no_traceback_but_a_fault_does(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("asyncio"), "filters", [worth_logging])
    loop = asyncio.new_event_loop()
    for error in (WebSocketClosedError, ZeroDivisionError):
        loop.create_future().set_exception(error())  # dropped at once, so asyncio logs it as never retrieved
    loop.close()
    assert [record.exc_info[0] for record in caplog.records if record.name == "asyncio"] == [
        ZeroDivisionError
    ]
