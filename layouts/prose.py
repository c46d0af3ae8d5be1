"""Markdown as elements of a sheet. HTML stays text, and nothing is fetched from elsewhere."""

from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode

from psa_explorer.layouts.sheet import Node, el

_PARSER = MarkdownIt("commonmark", {"html": False}).enable("table").disable("image")
_TAGS = {
    "p",
    "em",
    "strong",
    "ul",
    "ol",
    "li",
    "blockquote",
    "table",
    "thead",
    "tbody",
    "tr",
    "th",
    "td",
    "br",
    "hr",
}


def prose(markdown: str) -> list[Node | str]:
    return _children(SyntaxTreeNode(_PARSER.parse(markdown)))


def _children(parent: SyntaxTreeNode) -> list[Node | str]:
    return [part for node in parent.children for part in _convert(node)]


def _convert(node: SyntaxTreeNode) -> list[Node | str]:
    if node.type in ("text", "softbreak"):
        return [node.content if node.type == "text" else " "]
    if node.type == "code_inline":
        return [el("code", node.content)]
    if node.type in ("fence", "code_block"):
        return [el("pre", node.content)]
    if node.type == "heading":
        return [el("h2", _children(node))]
    if node.type == "link" and str(node.attrs["href"]).lower().startswith(("https://", "http://")):
        return [el("a", _children(node), href=node.attrs["href"], target="_blank", rel="noopener noreferrer")]
    if node.tag in _TAGS and not node.hidden:
        return [el(node.tag, _children(node))]
    return _children(node)
