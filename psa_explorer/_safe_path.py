"""Makes `python -m psa_explorer` ignore the working folder, as the command `psa-explorer` does.

A user's queue.py there would take the place of the standard module. This must run before the package imports
any library, which is earlier than __main__.py. A program that imports the package keeps its path.
"""

import os
import sys

# While Python looks for the module of -m, argv[0] is "-m", and orig_argv has the module's name in that place.
if sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "psa_explorer":
    if not sys.flags.safe_path and sys.path[0] == os.getcwd():
        del sys.path[0]
