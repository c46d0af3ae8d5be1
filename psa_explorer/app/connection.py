"""Lets a page outlive its connection. The browser's half is assets/scripts/connection.js.

The browser pings, and the answer says how to bring back the page as it then stands. The browser keeps that, and what
the user has done since. After a loss it loads the page anew and hands both over, so the server need remember nothing.
"""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Mapping
from typing import Any

import tomli_w

from psa_explorer.app.jobs import explain
from psa_explorer.app.state import PageState

Handler = Callable[[dict[str, Any]], None]
# The name of a part of the page, and a message for it.
Change = tuple[str, dict[str, Any]]


def unsolved(state: PageState) -> list[Change]:
    """What a link leaves out, since it describes the last result.

    That is a later model, or a view that awaits a solve; and the user's own model, while another is open.
    """
    changes: list[Change] = []
    if state.stale:
        changes.append(("draft", {"text": tomli_w.dumps(state.draft)}))
    elif waiting := {name: value for name, value in state.wanted.items() if value != getattr(state, name)}:
        changes.append(("sidebar", {"show": waiting}))
    if state.yours and state.yours != state.draft:
        changes.append(("sidebar", {"yours": tomli_w.dumps(state.yours)}))
    return changes


class Connection:
    """`file` gives the text of an open model file. `parts` replay messages, by the names that the browser uses."""

    def __init__(
        self,
        state: PageState,
        link: Callable[[], str | None],
        file: Callable[[], str | None],
        parts: Mapping[str, Handler],
    ) -> None:
        self._state = state
        self._link, self._file = link, file
        self._parts = {**parts, "draft": self._edit}
        self._sent: dict[str, Any] | None = None

    def answer(self, ping: int) -> dict[str, Any]:
        state = self._state
        # A change to the model means something else while the link's own view still waits for its first result.
        answer = {"pong": ping, "ready": state.solved is not None or state.problem is not None}
        standing: dict[str, Any] = {"link": self._link(), "changes": unsolved(state)}
        if (text := self._file()) is not None:
            standing["changes"].append(("toolbar", {"widget": "file", "value": text}))
        if standing != self._sent:
            self._sent = standing
            return {**answer, "standing": standing}
        return answer

    def replay(self, changes: list[Change]) -> None:
        for part, message in changes:
            try:
                self._parts[part](message)
            except Exception as error:  # the later changes must still be made
                self._state.tell(f"A change made without a connection was lost. {explain(error)}")

    def _edit(self, message: dict[str, Any]) -> None:
        self._state.edit(tomllib.loads(message["text"]))
