"""The command that serves the app."""

from __future__ import annotations

from argparse import Namespace

from psa_explorer.solver.base import fields
from psa_explorer.solver.base.limits import limits, override

LIMITS = {
    "file-kb": "the size of a model file, in kB",
    "queues": "the queues of a model",
    "phases": "the phases of a distribution",
    "terms": "the terms of a series",
    "memory-mb": "the memory of one solve, in MB",
    "seconds": "the time of one solve",
}


def serve(options: Namespace) -> int:
    for limit in LIMITS:
        name = "max_" + limit.replace("-", "_")
        if (value := getattr(options, name)) is not None:
            override(name.removeprefix("max_").upper(), fields.positive(f"--max-{limit}", value))
    limits()  # a bad variable in the environment stops the server here, not each page
    port = fields.whole("--port", options.port, 0, 65535)

    from psa_explorer.app import server  # Panel takes seconds to import, and no other command needs it

    server.serve(
        port=port,
        address=options.address,
        open_browser=not options.no_browser,
        lessons=options.lessons,
        origins=options.allow_origin,
    )
    return 0
