"""Reads what a page shows, and what its exported files hold, in forms that can be compared."""

import csv
import io
import re
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np

_SCRIPT = Path(__file__).with_suffix(".js").read_text(encoding="utf-8").strip()
_SVG = "{http://www.w3.org/2000/svg}"


def _read(page, what):
    return page.evaluate(f"{_SCRIPT}.{what}()")


def plots(page):
    """For each plot: its name, height, points, words, the notes of its cells and the ticks of its x axis."""
    return _read(page, "plots")


def cells(page):
    """The text of each cell that holds a number, and of the answer."""
    return _read(page, "cells")


def spills(page):
    return _read(page, "spills")


def scrolled(page):
    """How far down the tab is scrolled, in pixels."""
    return _read(page, "scrolled")


def hidden_height(page):
    """How much higher the window must be to show the whole tab."""
    return _read(page, "hiddenHeight")


def svg_text(data):
    """All its words, with line breaks read as spaces."""
    return " ".join(" ".join(text.text or "" for text in ET.fromstring(data).iter(f"{_SVG}text")).split())


def _corners(path):
    return np.array(re.findall(r"-?[\d.]+(?:e-?\d+)?", path.get("d", "")), float).reshape(-1, 2)


def furthest_from_svg(points, data):
    """The largest distance from a point to the nearest line or marker of the figure, as a fraction of the plot."""
    axes = next(group for group in ET.fromstring(data).iter(f"{_SVG}g") if group.get("id") == "axes_1")
    background, *layers = axes
    box = _corners(background[0])
    strokes = []
    for layer in layers:
        if not layer.get("id", "").startswith(("matplotlib.axis", "patch")):  # the grid and the frame
            strokes += [_corners(path) for path in layer.iter(f"{_SVG}path") if path.get("clip-path")]
            strokes += [
                np.array([[use.get("x"), use.get("y")]] * 2, float) for use in layer.iter(f"{_SVG}use")
            ]
    start, end = (
        (np.concatenate([stroke[part] for stroke in strokes]) - box.min(axis=0)) / np.ptp(box, axis=0)
        for part in (slice(None, -1), slice(1, None))
    )
    step, offset = end - start, np.array(points)[:, None] - start
    along = np.clip((offset * step).sum(axis=2) / np.maximum((step**2).sum(axis=1), 1e-30), 0, 1)
    return np.linalg.norm(offset - along[..., None] * step, axis=2).min(axis=1).max()


def csv_rows(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


def csv_numbers(files):
    words = [word for data in files for word in re.split(r'[\s,"]+', data.decode("utf-8-sig"))]
    return np.array([float(word) for word in words if re.fullmatch(r"-?[\d.]*\d(e[-+]?\d+)?", word)])


def missing_from(numbers, text):
    """The decimals in a text that are not among the numbers, to a unit in their last digit. Errors are left out."""
    text = re.sub(r"±.*|\S+×10\S+", "", text).replace("−", "-")
    found = re.findall(r"-?\d+\.(\d+)(?:e([-+]?\d+))?", text), re.findall(r"-?\d+\.\d+(?:e[-+]?\d+)?", text)
    return [
        shown
        for (decimals, power), shown in zip(*found, strict=True)
        if not (abs(numbers - float(shown)) <= 1.001 * 10.0 ** (int(power or 0) - len(decimals))).any()
    ]
