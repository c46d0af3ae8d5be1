"""Another checkout of this project, such as a release's, run with the libraries that are installed for this one."""

import os
from pathlib import Path


def environment_of(checkout: Path) -> dict[str, str]:
    """For a process that imports that checkout's code and no other.

    The installer puts solver/, layouts/ and assets/ inside the package. Without the links that are made here in
    their place, another checkout would silently import this one's.
    """
    if checkout.resolve() != Path(__file__).resolve().parents[1]:
        for name in ("solver", "layouts", "assets"):
            link = checkout / "psa_explorer" / name
            if not link.exists():
                link.symlink_to(Path("..", name), target_is_directory=True)
    return os.environ | {"PYTHONPATH": str(checkout.resolve())}
