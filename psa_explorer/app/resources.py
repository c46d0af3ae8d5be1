"""Lists a page's scripts and styles once, and not for every page.

Panel searches the files of every component class for each page that it serves, which was half the cost of
opening one. The list depends only on the kinds of model in the page, and on where the files are served.
"""

from __future__ import annotations

from typing import Any

import panel.io.server
from panel.io.resources import bundle_resources

from psa_explorer.app.shared import Recent

_BUNDLES = Recent(32)


def _bundle(roots: Any, resources: Any) -> Any:
    kinds = frozenset(type(model) for root in roots for model in root.document.models)
    key = (kinds, resources.mode, resources.root_url, getattr(resources, "absolute", False))
    return _BUNDLES.find(key, lambda: bundle_resources(roots, resources))


def remember_resources() -> None:
    panel.io.server.bundle_resources = _bundle  # type: ignore[assignment]
