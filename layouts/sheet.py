"""Text and tables as a tree of elements that the browser draws.

A string in the tree is always shown as text, so nothing that a user wrote can become markup. Controls are widgets;
only a table's cells and the like are pressed here, as a table has hundreds, and a widget costs some 10 ms to make.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

from psa_explorer.layouts.component import Component, json_text, script
from psa_explorer.layouts.parts import style


@dataclass
class Node:
    tag: str
    attributes: dict[str, str] = field(default_factory=dict)
    children: list[Node | str] = field(default_factory=list)
    handler: Callable[[], Any] | None = None

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            if isinstance(child, Node):
                yield from child.walk()

    @property
    def text(self) -> str:
        gap = "" if self.tag in ("span", "p", "b", "h2") else " "
        return gap.join(child if isinstance(child, str) else child.text for child in self.children)

    def to_json(self) -> list[Any]:
        return [self.tag, self.attributes, [c if isinstance(c, str) else c.to_json() for c in self.children]]


def el(tag: str, *children: Any, **attributes: Any) -> Node:
    """An element, such as el("p.note.bad", "text"). Lists are flattened; None, False and "" are left out."""
    name, *classes = tag.split(".")
    given = {"class": " ".join(filter(None, classes)) or None, **attributes}
    kept = {
        k.replace("_", "-"): "" if v is True else str(v)
        for k, v in given.items()
        if v is not None and v is not False
    }
    if "scroll" in classes:  # the keyboard must be able to reach it
        kept["tabindex"] = "0"
    return Node(name or "div", kept, list(_flatten(children)))


def _flatten(children: Iterable[Any]) -> Iterator[Node | str]:
    for child in children:
        if isinstance(child, list | tuple):
            yield from _flatten(child)
        elif child is not None and child is not False and child != "":
            yield child if isinstance(child, Node) else str(child)


def button(content: Any, press: Callable[[], Any], kind: str, *, key: str = "", **attributes: Any) -> Node:
    """A cell or a word that can be pressed. `key` names the action, where the content is not a text of its own."""
    node = el(f"button.{kind}", content, data_action=key or content, **attributes)
    node.handler = press
    return node


def head(title: str, caption: str = "") -> Node:
    """A card's title, and the sentence that says what it shows."""
    return el(".head", el("h2", title), caption and el("p.caption", caption))


def note(text: Any, tone: str = "") -> Node | None:
    return el(f"p.note.{tone}", text, role="alert" if tone == "bad" else "status") if text else None


def badge(tone: str, text: str = "") -> Node:
    return el(f"span.badge.{tone}", text or tone)


def swatch(colour: str, dashed: bool = False) -> Node:
    return el("span.swatch.dashed" if dashed else "span.swatch", style=f"color: {colour}")


def table(header: Iterable[Any], rows: Iterable[Any], *, words: int = 1, kind: str = "") -> Node:
    """Columns after the first `words` hold numbers. A cell or a row may be given as its own element.

    On a phone, each row of the kind "folding" wraps onto several lines, with a column's title above each number.
    """
    titles = list(header)

    def cells(tag: str, row: Iterable[Any]) -> list[Node]:
        return [
            cell
            if isinstance(cell, Node) and cell.tag == tag
            else el(
                tag if i < words else f"{tag}.number",
                cell,
                data_title=titles[i] if "folding" in kind else None,
            )
            for i, cell in enumerate(row)
        ]

    body = [row if isinstance(row, Node) else el("tr", cells("td", row)) for row in rows]
    return el(f"table.{kind}", el("thead", el("tr", cells("th", titles))), el("tbody", body))


class Sheet(Component):
    """With `fill` it takes the room that its card has left, and a child of class "scroll" scrolls in it."""

    tree = json_text()

    _esm = script("sheet.js")
    _stylesheets: ClassVar[list[str]] = [style(name) for name in ("text.css", "controls.css", "sheet.css")]

    def __init__(self, *, fill: bool = False, **params: Any) -> None:
        room = {"sizing_mode": "stretch_both", "css_classes": ["fill"], "min_height": 120} if fill else {}
        super().__init__(self._dispatch, **{"sizing_mode": "stretch_width", **room, **params})
        self._root = el("div")
        self.guard: Callable[[Callable[[], Any]], Callable[[], Any]] = lambda call: call

    @property
    def text(self) -> str:
        return self._root.text

    def write(self, *children: Any) -> None:
        self._root = el("div", children)
        self.send(tree=self._root.to_json()[2])

    def act(self, action: str) -> bool:
        """Press the cell with this name, as the browser would. False if it is gone or disabled."""
        for node in self._root.walk():
            if (
                node.handler
                and node.attributes["data-action"] == action
                and "disabled" not in node.attributes
            ):
                self.guard(node.handler)()
                return True
        return False

    def _dispatch(self, message: dict[str, Any]) -> None:
        self.act(str(message.get("action")))
