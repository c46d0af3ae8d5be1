"""The command that lists the example models, and prints their files."""

from __future__ import annotations

from argparse import Namespace

from psa_explorer import assets
from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError


def examples(options: Namespace) -> int:
    if options.name is None:
        _print_list()
    else:
        print(_example_named(options.name).path.read_text(encoding="utf-8"), end="")
    return 0


def _print_list() -> None:
    offered = [example for example in assets.examples() if example.key not in assets.RETIRED]
    width = max(len(example.key) for example in offered)
    for group in dict.fromkeys([*assets.GROUPS, *(example.group for example in offered)]):
        print(group)
        for example in offered:
            if example.group == group:
                print(f"  {example.key:{width}}  {example.name}")
        print()
    print("To start from one, save its file: psa-explorer examples mmc > model.toml")


def _example_named(name: str) -> assets.Example:
    """The example with this key, such as mmc, or with this file name, such as 43-mmc.toml."""
    wanted = name.strip().lower().removesuffix(".toml")
    for example in assets.examples():
        if wanted in (example.key, example.path.stem):
            return example
    guess = fields.suggestion(wanted, [example.key for example in assets.examples()])
    cure = guess if guess.startswith("Did you mean") else "To list them, run: psa-explorer examples"
    raise ModelError(f"There is no example called {name!r}. {cure}")
