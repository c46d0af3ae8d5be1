"""The sidebar: the model above, and below it the controls that every tab follows."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import panel as pn
import panel_material_ui as pmui
import param
from param.parameterized import edit_constant

from psa_explorer.layouts import widgets
from psa_explorer.layouts.component import Component, json_text, script
from psa_explorer.layouts.parts import style
from psa_explorer.layouts.sheet import Sheet, note
from psa_explorer.layouts.view import View

#: The settings that have a slider, a number and an "auto" button, each with the words beside its label.
SUMMATION = {"G": "reshapes the series", "order": "acceleration", "terms": "length of the series"}
ANOTHER = "Another measure…"
#: The menu's keys for the user's own model, and for one that a lesson, a paper's table or a pin has opened.
YOURS, OTHER = "yours:", "other:"

_HINT = "such as P[N1>3], p95[W] or E[max(N1,N2)]"
_STYLES = [style(name) for name in ("text.css", "controls.css", "sidebar.css")]
_COLUMN = """
:host { height: calc(100dvh - 48px) !important; flex: none !important; }
@media (max-width: 700px) {
  :host { height: calc(100dvh - 86px - 68px) !important; min-height: 0 !important; overflow-y: auto; }
}
"""
_GRID = {
    "display": "grid",
    "grid-template-columns": "minmax(0, 1fr) 6px 46px 76px",
    "gap": "3px 5px",
    "grid-template-rows": "minmax(28px, auto)",
    "align-content": "start",
    "flex": "none",
    "padding": "14px 14px 8px",
    "border-top": "1px solid var(--psa-line)",
}

# In panel-material-ui 0.17 a menu takes the focus back when it has faded out, which can be after the field for
# another measure has got it. So that field takes it again, unless the user has moved on.
_KEEP_FOCUS = """
const field = Bokeh.index.find_one(typed)?.shadow_el.querySelector("input")
if (!typed.visible || !field) return
const watch = new AbortController()
const options = {capture: true, signal: watch.signal}
field.addEventListener("blur", () => { watch.abort(); setTimeout(() => field.focus()) }, options)
window.addEventListener("pointerdown", () => watch.abort(), options)
window.addEventListener("keydown", ({key}) => ["Tab", "Enter"].includes(key) && watch.abort(), options)
"""


class ModelForm(Component):
    """The model's description, diagram and grid of fields.

    A script draws it: a widget costs the server some 10 ms to make, and a form has up to a hundred fields.
    """

    form = json_text()
    problem = json_text()

    _esm = script("form.js", "model.js")
    _stylesheets: ClassVar[list[str]] = _STYLES


class LoadSlider(Component):
    """A widget would send the server every step of a drag, and one server answers some 50 a second.

    This script lets Explore draw the steps from a grid of results, and tells the server where the drag ends.
    """

    ranges = json_text()
    shown = json_text()
    problem = json_text()

    _esm = script("load.js")
    _stylesheets: ClassVar[list[str]] = _STYLES


class ModelView(View):
    """The menu of examples, and the form under it."""

    example = param.String(label="Example", doc="The key of the example on show, or YOURS, or OTHER.")

    def __init__(self, examples: Mapping[str, Mapping[str, str]], form: ModelForm) -> None:
        """`examples` holds, for each group, the keys by their names."""
        super().__init__()
        self.form, self._examples = form, examples
        self.menu = pmui.Select(
            label="Example",
            groups=self._groups(OTHER, has_yours=False),
            value=OTHER,
            size="small",
            **widgets.styled("unlabelled", "strong", sizing_mode="stretch_width", margin=(10, 14, 0, 14)),
            tags=["example"],
        )
        self.menu.link(self, value="example")

    def _groups(self, key: str, has_yours: bool) -> dict[str, Mapping[str, str]]:
        own = {"The model as you have changed it": YOURS} if has_yours else {}
        own |= {"The model that is open": OTHER} if key == OTHER else {}
        return {**self._examples, "Yours": own} if own else dict(self._examples)

    def show_example(self, key: str, name: str, has_yours: bool) -> None:
        shown = {"groups": self._groups(key, has_yours), "value": key, "value_label": widgets.literal(name)}
        changes = {part: new for part, new in shown.items() if getattr(self.menu, part) != new}
        self._quietly(lambda: self.menu.param.update(**changes))


class SidebarView(View):
    measure: Any = param.Selector(objects={}, label="Measure", doc="The quantity that every view shows.")
    typed_measure = param.String(label="Another measure", doc="Any measure's name, or an expression.")
    G = param.Number(
        0.0,
        bounds=(0, None),
        softbounds=(0, 8),
        step=0.1,
        label="G",
        doc="The mapping that pushes singularities out of the disc of convergence. 0 is the plain power series.",
    )
    order = param.Integer(
        0,
        bounds=(0, None),
        softbounds=(0, 60),
        step=2,
        label="Epsilon order",
        doc="The column of the epsilon table. 0 is the partial sums; each step of 2 removes one more geometric error.",
    )
    terms = param.Integer(
        3,
        bounds=(0, None),
        softbounds=(3, 100),
        label="Terms",
        doc="How many coefficients are used. More than are stored starts a new solve.",
    )
    typed_G = param.String(label="G, as a number", doc="G, which may lie beyond its slider.")
    typed_order = param.String(label="Epsilon order, as a number", doc="Likewise the order.")
    typed_terms = param.String(label="Terms, as a number", doc="Likewise the terms.")
    auto_G = param.Boolean(True, label="auto", doc="Whether the solver chooses G.")
    auto_order = param.Boolean(True, label="auto", doc="Whether the solver chooses the order.")
    auto_terms = param.Boolean(True, label="auto", doc="Whether all stored terms are used.")
    pole = param.Boolean(
        True,
        label="Pole extrapolation",
        doc="Sums the tail of the series as if it came from the pole at the stability limit.",
    )
    digits: Any = param.Selector(
        default=6,
        objects=list(range(1, 15)),
        label="Digits",
        doc="The solver stops at this many significant digits.",
    )
    seconds: Any = param.Selector(objects={}, label="Time", doc="The seconds allowed for a solve.")

    def __init__(self, model: ModelView, load: LoadSlider) -> None:
        super().__init__()
        self.examples, self.form, self.load = model.menu, model.form, load
        self.widgets: dict[str, Any] = {"example": self.examples}
        self._problem: Sheet | None = None
        measure = self._place(widgets.menu, "measure", "1 / 1 / auto / -1", "wrapping")
        # Made now, though hidden: a field that is made on demand is not yet there to take the focus.
        hidden = {"placeholder": _HINT, "margin": (7, 0, 0, 0), "visible": False}
        self._typed = self._place(widgets.entry, "typed_measure", "2 / 1 / auto / -1", **hidden)
        # Panel keeps a script's arguments for as long as its widget lives, so a plain reference would keep the page.
        self._typed.jscallback(args={"typed": weakref.proxy(self._typed)}, visible=_KEEP_FOCUS)
        load.styles = {"grid-area": "3 / 1 / auto / -1"}
        for row, (name, gloss) in enumerate(SUMMATION.items(), start=4):
            slider = self._place(widgets.slider, name, f"{row} / 1 / auto / -1", "summation")
            slider.styles["--gloss"] = repr(gloss)
            self._place(widgets.toggle, f"auto_{name}", f"{row} / 3", "auto", align="start")
            self._place(widgets.entry, f"typed_{name}", f"{row} / 4", "unlabelled", "number", align="start")
        self._place(widgets.checkbox, "pole", "7 / 1", description=self.param.pole.doc)
        self._place(widgets.menu, "digits", "7 / 2 / auto / 4", margin=(5, 0, 0, 0))
        self._place(widgets.menu, "seconds", "7 / 4", margin=(5, 0, 0, 0))
        early = (self.examples, measure, self._typed)
        self._late = [widget for widget in self.widgets.values() if widget not in early]
        self._controls = pn.Column(styles={"display": "contents"})
        rows = (measure, self._typed, load, self._controls)
        self._grid = pn.Column(*rows, sizing_mode="stretch_width", styles=_GRID, css_classes=["view"])
        self.layout = pn.Column(
            self.examples, self.form, self._grid, sizing_mode="stretch_both", stylesheets=[_COLUMN]
        )

    def _place(self, make: Any, name: str, area: str, *looks: str, **options: Any) -> Any:
        """The tag lets connection.js keep what is changed without a connection."""
        where = {"sizing_mode": "stretch_width", "width": None, "styles": {"grid-area": area}, "tags": [name]}
        self.widgets[name] = make(self.param[name], *looks, **where, **options)
        return self.widgets[name]

    def reveal(self) -> None:
        """Send the controls, once the sidebar is in sight. A phone is spared them, and a third of its cost."""
        if self._late:
            self._controls.extend(self._late)
            self._late = []

    def replay(self, name: str, value: Any) -> None:
        """Give a widget a value in the form that the browser holds it in, which for a menu is its label."""
        widget = self.widgets[name]
        if widget is self._typed:
            widget.visible = True
        if isinstance(widget, pmui.Select):
            value = widget.values[widget.labels.index(value)]
        widget.value = value

    def on_terms_released(self, call: Callable[[int], None]) -> None:
        """Call with the number of terms whenever the user lets their slider go."""
        slider = self.widgets["terms"]
        slider.param.watch(lambda event: None if self._quiet else call(event.new), "value_throttled")

    def rest_terms(self) -> None:
        """Take the terms' slider as let go where it stands, so that the user's next release is a change."""
        slider = self.widgets["terms"]
        if slider.value_throttled != slider.value:
            with edit_constant(slider):
                self._quietly(lambda: slider.param.update(value_throttled=slider.value))

    def ask_measure(self) -> None:
        self._typed.visible = True
        self._typed.focus()

    def show_measure(self, offered: Mapping[str, str], name: str) -> None:
        """`offered` holds the meanings by the measures' names."""
        self.offer("measure", {**{key: f"{key}: {text}" for key, text in offered.items()}, "": ANOTHER})
        self.put(measure=name, typed_measure="")
        self._typed.visible = False

    def show_ranges(self, ends: Mapping[str, float], pole: bool) -> None:
        """A setting without an end does not apply to this model."""
        for name in SUMMATION:
            self.widgets[name].end = ends.get(name, self.widgets[name].end)
            for part in (name, f"auto_{name}", f"typed_{name}"):
                self.widgets[part].visible = name in ends
        self._grid.min_height = 150 + 50 * len(ends)  # the room of the controls, before they come
        self.widgets["pole"].disabled = not pole

    def show_setting(self, name: str, value: float, automatic: bool) -> None:
        self.put(**{name: value, f"typed_{name}": f"{value:.4g}", f"auto_{name}": automatic})
        if automatic != ("automatic" in self.widgets[name].css_classes):
            self.widgets[name].css_classes = ["summation", "automatic"] if automatic else ["summation"]

    def complain(self, key: str | None, text: str = "") -> None:
        """The sentence goes under the controls, and the field at fault is marked.

        The load has its own place for one, since on a phone it is in sight while the other controls are not.
        """
        self.load.send(problem=text if key == "load" else "")
        text = "" if key == "load" else text
        if text and self._problem is None:
            self._problem = Sheet(styles={"grid-area": "8 / 1 / auto / -1"})
            self._controls.append(self._problem)
        if self._problem is not None:
            self._problem.write(note(text, "bad"))
            for name in (*SUMMATION, "measure"):
                self.widgets[f"typed_{name}"].error_state = name == key
