"""Spares the server work that Panel, Bokeh and Param do for every page and move, and that this app has no use for.

The app is the same without it, as in a notebook or under `panel serve`.
It reaches into those libraries, so it is left out with any versions but those that it was written for.
"""

from __future__ import annotations

import functools
from collections.abc import MutableMapping, MutableSequence, MutableSet
from types import FunctionType
from typing import Any

import bokeh
import panel.io.server
import panel_material_ui as pmui
import param
from bokeh.core.has_props import HasProps, MetaHasProps
from bokeh.core.property.descriptors import PropertyDescriptor
from bokeh.core.property.instance import InstanceDefault
from bokeh.core.serialization import Serializer
from bokeh.server.urls import per_app_patterns
from bokeh.settings import settings
from panel.custom import ReactiveESM
from panel.io.resources import bundle_resources
from panel.reactive import Reactive

from psa_explorer.app.shared import Recent

WRITTEN_FOR = {bokeh: "3.9.", panel: "1.9.", param: "2.5.", pmui: "0.16."}
_BUNDLES = Recent(32)
_DEFINITIONS: dict[type, Any] = {}


def _bundle(roots: Any, resources: Any) -> Any:
    """A page's scripts and styles depend only on the kinds of model in it, and on where the files are served."""
    kinds = frozenset(type(model) for root in roots for model in root.document.models)
    key = (kinds, resources.mode, resources.root_url, getattr(resources, "absolute", False))
    return _BUNDLES.find(key, lambda: bundle_resources(roots, resources))


def _definition(usual: Any, cls: Any, serializer: Serializer) -> Any:
    """Every page is sent the definitions of all kinds of widget. One that refers to nothing else is always the same."""
    if cls in _DEFINITIONS:
        serializer.add_ref(cls, {"id": cls.__qualified_model__})
        return _DEFINITIONS[cls]
    definition = usual(cls, serializer)
    if "'id':" not in repr(definition):
        _DEFINITIONS[cls] = definition
    return definition


class _Socket(panel.io.server.WSHandler):
    _closed = False

    def open(self) -> None:
        """A message is three small frames, and Nagle's algorithm would hold the last two back for 40 ms."""
        self.set_nodelay(True)
        super().open()

    async def on_message(self, fragment: str | bytes) -> None:
        """Messages can still be waiting when a send finds the page gone, and Bokeh would log each as a fault."""
        if not self._closed:
            await super().on_message(fragment)

    def on_close(self) -> None:
        if not self._closed:
            self._closed = True
            super().on_close()


def _update_properties(self: Reactive, usual: Any, *events: Any, doc: Any) -> Any:
    """Panel looks up the theme's files for every change, and needs them only for one to the style sheets."""
    changes = {event.name: event.new for event in events}
    return usual(self, *events, doc=doc) if "stylesheets" in changes else self._process_param_change(changes)


def _makes_a_default(value: Any) -> bool:
    return isinstance(value, (FunctionType, InstanceDefault))


@functools.cache
def _is_container(kind: type) -> bool:
    return issubclass(kind, MutableSequence | MutableSet | MutableMapping)


def _remember(owner: type, name: str) -> None:
    """Cache a class method."""
    cached: Any = functools.cache(vars(owner)[name].__func__)
    setattr(owner, name, classmethod(cached))


def _share_parameters() -> None:
    """Each widget would copy the descriptions of all its parameters, though it changes only a few."""
    for kind in (
        pmui.Button,
        pmui.Checkbox,
        pmui.FloatSlider,
        pmui.IntSlider,
        pmui.Select,
        pmui.TextInput,
        pmui.Toggle,
    ):
        for name, parameter in kind.param.objects().items():
            if name not in ("name", "value", "value_throttled") and not isinstance(parameter, param.Event):
                parameter.per_instance = False


def take_shortcuts() -> None:
    if not all(library.__version__.startswith(version) for library, version in WRITTEN_FOR.items()):
        return
    # Both only look for mistakes in the app's own code.
    settings.perform_document_validation = settings.perform_error_diagnostics = False  # type: ignore[assignment]
    panel.io.server.bundle_resources = _bundle  # type: ignore[assignment]
    per_app_patterns[:] = [(r"/ws", _Socket) if each[0] == r"/ws" else each for each in per_app_patterns]
    Serializer._encoders[MetaHasProps] = functools.partial(_definition, Serializer._encoders[MetaHasProps])
    Reactive._update_properties = functools.partialmethod(_update_properties, Reactive._update_properties)  # type: ignore[method-assign, assignment]
    # No page shows the process-wide busy flag, which costs a tenth of a move to keep.
    for name in ("_add_busy_event", "_remove_busy_event"):
        setattr(type(panel.state), name, lambda state, event: None)
    # Each page asks these three thousands of times. The first would import a module, the last raise an error.
    PropertyDescriptor.is_unstable = staticmethod(_makes_a_default)  # type: ignore[method-assign, assignment]
    param.parameterized._is_mutable_container = lambda value: _is_container(type(value))  # type: ignore[attr-defined, arg-type]
    HasProps.themed_values = lambda self: self.__dict__.get("__themed_values__")  # type: ignore[method-assign]
    _share_parameters()
    _remember(HasProps, "_overridden_defaults")
    _remember(ReactiveESM, "_component_resource_path")  # the server has one route, so its paths never differ
