"""The `psa-explorer` command."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from psa_explorer.cli import arguments
from psa_explorer.cli.output import tell
from psa_explorer.solver.base.errors import ModelError


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 when done, 1 when a check finds a difference, 2 on bad input, 130 when interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8")  # a redirected stream on Windows cannot hold ρ otherwise
    try:
        options = arguments.parse(sys.argv[1:] if argv is None else argv)
        status: int = options.run(options)
        sys.stdout.flush()
        return status
    except ModelError as error:
        tell(f"psa-explorer: {error}")
        return 2
    except MemoryError:
        tell("psa-explorer: the machine ran out of memory. Lower --terms or PSA_EXPLORER_MAX_MEMORY_MB.")
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
