"""The symbols of a queueing diagram, as SVG. Colours follow the page's theme; all text is escaped."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import Any

from psa_explorer.layouts import theme

WIDTH = 312
_INK = f"var(--psa-muted,{theme.LIGHT['muted']})"
_TEXT = "var(--psa-text,currentColor)"
_ACCENT = f"var(--psa-accent,{theme.BLUE})"
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def sub(symbol: str, j: int) -> str:
    """The symbol of the queue with index j, which users count from 1."""
    return symbol + str(j + 1).translate(_SUBSCRIPTS)


def figure(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, int | float) else str(value)


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def drawn_queues(count: int, most: int = 4) -> list[int | None]:
    """The queues to draw; None stands for those left out."""
    return list(range(count)) if count <= most else [*range(most - 2), None, count - 1]


class Sketch:
    def __init__(self, height: float, summary: str) -> None:
        self.height = height
        self._summary = summary
        self._parts: list[str] = []

    def path(self, d: str, *, accent: bool = False, dashed: bool = False, fill: str = "none") -> None:
        dashes = ' stroke-dasharray="3 3"' if dashed else ""
        style = f"fill:{fill};stroke:{_ACCENT if accent else _INK}"
        self._parts.append(
            f'<path d="{d}" style="{style}" stroke-width="1.4" stroke-linejoin="round"{dashes}/>'
        )

    def head(self, x: float, y: float, angle: float, *, accent: bool = False) -> None:
        self._parts.append(
            f'<path d="M0 0l-7 -3.2v6.4z" style="fill:{_ACCENT if accent else _INK}" '
            f'transform="translate({x:.1f} {y:.1f}) rotate({math.degrees(angle):.0f})"/>'
        )

    def arrow(self, *points: tuple[float, float], accent: bool = False, dashed: bool = False) -> None:
        (x0, y0), (x1, y1) = points[-2:]
        angle = math.atan2(y1 - y0, x1 - x0)
        shaft = [*points[:-1], (x1 - 5 * math.cos(angle), y1 - 5 * math.sin(angle))]
        self.path("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in shaft), accent=accent, dashed=dashed)
        self.head(x1, y1, angle, accent=accent)

    def text(
        self, x: float, y: float, words: str, anchor: str = "middle", *, size: float = 12, faint: bool = False
    ) -> None:
        self._parts.append(
            f'<text x="{x:.1f}" y="{y + 0.35 * size:.1f}" text-anchor="{anchor}" font-size="{size}" '
            f'style="fill:{_INK if faint else _TEXT}">{escape(words)}</text>'
        )

    def queue(
        self, x: float, y: float, j: int, width: float = 56, capacity: Any = None, *, closed: bool = False
    ) -> None:
        """A waiting room from x to x + width: open on the left, or closed and numbered if it is finite."""
        colour = theme.PALETTE[j % len(theme.PALETTE)]
        slots = max(1, min(int(width // 9) - 2, 3))
        for k in range(1, slots + 1):
            self._parts.append(
                f'<rect x="{x + width - 9 * k - 0.5:.1f}" y="{y - 5.5:.1f}" width="7" height="11" rx="1.5" '
                f'fill="{colour}"/>'
            )
        self.path(
            f"M{x:.1f} {y - 8.5:.1f}h{width:.1f}v17h{-width:.1f}" + "z" * (closed or capacity is not None)
        )
        if capacity is not None:
            self.text(x + 3, y, f"≤{capacity}", "start", size=10.5)

    def server(self, x: float, y: float, words: str = "", radius: float = 11) -> None:
        self._parts.append(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" stroke-width="1.6" '
            f'style="fill:{_ACCENT};fill-opacity:.14;stroke:{_ACCENT}"/>'
        )
        if words:
            self.text(x, y, words, size=11 if len(words) < 3 else 8.5)

    def legend(self, names: Sequence[str]) -> None:
        """Adds lines below the drawing, with each named queue's colour and number."""
        named = [(j, name) for j, name in enumerate(names) if name][:9]
        for first in range(0, len(named), 3):
            line = named[first : first + 3]
            for place, (j, name) in enumerate(line):
                x = WIDTH / 2 + (place - len(line) / 2) * 102 + 8
                colour = theme.PALETTE[j % len(theme.PALETTE)]
                self._parts.append(
                    f'<rect x="{x:.1f}" y="{self.height + 2:.1f}" width="7" height="11" rx="1.5" fill="{colour}"/>'
                )
                self.text(x + 11, self.height + 7.5, f"{j + 1} {clipped(name, 12)}", "start", size=11.5)
            self.height += 16

    def gap(self, x: float, y: float) -> None:
        for dy in (-5, 0, 5):
            self._parts.append(f'<circle cx="{x:.1f}" cy="{y + dy:.1f}" r="1.3" style="fill:{_INK}"/>')

    def svg(self) -> str:
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{escape(self._summary)}" '
            f'width="{WIDTH}" viewBox="0 0 {WIDTH} {self.height:.0f}" font-family="{theme.FONT}">'
            f"<title>{escape(self._summary)}</title>{''.join(self._parts)}</svg>"
        )
