"""The commands and their flags."""

from __future__ import annotations

import argparse
import importlib.metadata
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from psa_explorer.cli import checking, examples, serving, solving, sweeping
from psa_explorer.solver.base import fields
from psa_explorer.solver.base.errors import ModelError
from psa_explorer.sweeps.grid import MOST_POINTS


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that worked today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message.removeprefix('argument ').rstrip('.')}. See {self.prog} --help.")


def _number(text: str) -> float:
    number = fields.number_in(text.replace("_", ""))
    if number is None or not math.isfinite(number):
        raise argparse.ArgumentTypeError(fields.not_a_number(text))
    return float(number)


def _whole(text: str) -> int:
    number = fields.number_in(text.replace("_", ""))
    if number is None or not float(number).is_integer():
        raise argparse.ArgumentTypeError(fields.not_a_number(text, whole=True))
    return int(number)


def _numbers(text: str) -> list[float]:
    """`0.1,0.5,0.9`, or `first:last:count` for evenly spaced values."""
    if ":" not in text:
        if inside := re.search(
            r"(?<![\w.])\d+(,0\d+)+(?![\d.])", text
        ):  # no value begins with a needless zero
            raise argparse.ArgumentTypeError(f"{fields.comma_advice(inside[0])} Commas separate values")
        return [_number(part) for part in text.split(",")]
    parts = text.split(":")
    if len(parts) != 3 or not parts[2].isdecimal() or not 2 <= _whole(parts[2]) <= MOST_POINTS:
        cure = f"Write first:last:count, such as 0:1:11, with a count from 2 to {MOST_POINTS}"
        raise argparse.ArgumentTypeError(f"{text!r} is not a range. {cure}")
    return [float(f"{x:.14g}") for x in np.linspace(_number(parts[0]), _number(parts[1]), int(parts[2]))]


def _loads(text: str) -> list[float]:
    if pair := re.match(r"0,\d+", text):
        raise argparse.ArgumentTypeError(f"{fields.comma_advice(pair[0])} Commas separate loads")
    return _numbers(text)


def _variation(text: str) -> tuple[str, list[float]]:
    path, equals, values = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} has no values. Write, for example, 'bernoulli[1]=0:1:11'")
    return path.strip(), _numbers(values)


def _setting(text: str) -> tuple[str, float]:
    path, _, value = (part.strip() for part in text.partition("="))
    if not path or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not PATH=VALUE. Write, for example, servers=3")
    return path, math.inf if fields.number_in(value) == math.inf else _number(value)


_FLAGS: dict[str, dict[str, Any]] = {
    "file": {"metavar": "FILE", "help": "a model file"},
    "--set": {
        "type": _setting,
        "action": "append",
        "default": [],
        "metavar": "PATH=VALUE",
        "help": "change a number of the model, such as servers=3 or 'service[2].mean=0.5'; repeat it for more",
    },
    "--load": {"type": _number, "metavar": "X", "help": "default: the file's own load"},
    "--measure": {"action": "append", "metavar": "NAME", "help": "such as 'E[W1]'; repeat it for more"},
    "--digits": {"type": _whole, "metavar": "N", "help": "significant digits to stop at"},
    "--max-seconds": {
        "type": _number,
        "metavar": "S",
        "help": "time after which a solve gives the best it has",
    },
    "--terms": {"type": _whole, "metavar": "M", "help": "highest power of the series; default: automatic"},
    "--G": {"type": _number, "metavar": "g", "help": "parameter of the mapping; default: automatic"},
    "--method": {"metavar": "auto|series", "help": "series: let no other method stand in; default: auto"},
    "--workers": {"type": _whole, "metavar": "N", "help": "local processes; default: one for each core"},
    "--scheduler": {"metavar": "ADDRESS", "help": "use the Dask cluster with this scheduler"},
}
_ACCURACY = ("--digits", "--max-seconds")


def _parser() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(
        prog="psa-explorer",
        description="Solve queueing systems with several queues by the power-series algorithm. "
        "With no command, serve the app and open it (--port, --address, --no-browser; see serve --help).",
    )
    parser.add_argument("--version", action="store_true", help="show the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, run: Callable[..., int], text: str, *flags: str, formats: str = "json") -> Any:
        sub = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")
        sub.set_defaults(run=run)
        for flag in flags:
            sub.add_argument(flag, **_FLAGS[flag])
        if "file" in flags:
            sub.add_argument("--set", **_FLAGS["--set"])
        if formats:
            group = sub.add_mutually_exclusive_group()
            for kind in formats.split():
                group.add_argument(f"--{kind}", action="store_true", help=f"print {kind.upper()}")
        return sub.add_argument

    add = command("serve", serving.serve, "serve the app and open it (the default)", formats="")
    add("--port", type=_whole, default=5006, help="default: 5006; 0 takes any free port")
    add("--address", default="127.0.0.1", help="default: 127.0.0.1, this machine only")
    add("--no-browser", action="store_true", help="do not open a browser")
    add("--lessons", metavar="FOLDER", help="a folder with lessons of your own")
    add(
        "--allow-origin",
        action="append",
        default=[],
        metavar="HOST[:PORT]",
        help="a name by which pages reach the server",
    )
    for limit, text in serving.LIMITS.items():
        add(f"--max-{limit}", type=_number, metavar="N", help=f"limit on {text}")

    add = command("examples", examples.examples, "list the example models, or print one's file", formats="")
    add("name", nargs="?", metavar="NAME", help="the example to print, such as mmc")

    series_flags = ("--measure", "--terms", "--G")
    add = command(
        "solve",
        solving.solve,
        "print measures with their errors",
        "file",
        *series_flags,
        *_ACCURACY,
        "--method",
        formats="json csv",
    )
    add(
        "--load",
        type=_loads,
        action="extend",
        metavar="X[,X...]",
        help="or first:last:count; default: the file's own",
    )

    add = command(
        "series",
        solving.series,
        "print a measure's series and its epsilon table",
        "file",
        "--load",
        *series_flags,
    )
    add(
        "--variable",
        choices=["gamma", "load"],
        help="for a network; default: gamma, as in van den Hout & Blanc",
    )

    text = "print a measure's light-traffic terms and heavy-traffic limits"
    add = command("asymptotics", solving.asymptotics, text, "file", *series_flags, "--max-seconds")
    add("--count", type=_whole, default=3, metavar="N", help="light-traffic terms to print; default: 3")

    text = "compare the series with conservation laws, a simulation and a direct solution"
    add = command("check", checking.check, text, "file", "--load", *series_flags, *_ACCURACY, "--method")
    add("--seed", type=_whole, default=1, help="for the simulation; default: 1")
    add("--events", type=_whole, default=5_000_000, metavar="N", help="moves to simulate; default: 5000000")
    add(
        "--max-states",
        type=_whole,
        default=200_000,
        metavar="N",
        help="for the direct solution; default: 200000",
    )

    add = command(
        "reference", checking.reference, "recompute every published value and print what differs", *_ACCURACY
    )
    add("--only", metavar="TEXT", help="only rows whose model or source contains this text")

    shared = ("file", "--load", *_ACCURACY, "--workers", "--scheduler")
    add = command(
        "sweep",
        sweeping.sweep,
        "solve over a grid of one or two parameters",
        *shared,
        "--measure",
        formats="json csv",
    )
    add(
        "--vary",
        type=_variation,
        action="append",
        required=True,
        metavar="PATH=VALUES",
        help="such as 'bernoulli[1]=0:1:11' or 'load=0.5,0.9'",
    )

    add = command(
        "optimise", sweeping.optimise, "find the polling schedule with the least waiting cost", *shared
    )
    add(
        "--over",
        choices=["bernoulli", "order"],
        default="bernoulli",
        help="what to choose; default: bernoulli",
    )
    add(
        "--costs",
        type=_numbers,
        metavar="C[,C...]",
        help="weight of each queue's mean wait; default: its share of arrivals",
    )

    text = "find the highest load, or the least value of a parameter, at which a measure meets a target"
    add = command("target", sweeping.target, text, "file", "--measure", "--load", *_ACCURACY)
    add("--at-most", type=_number, metavar="X", help="the measure may not exceed this")
    add("--at-least", type=_number, metavar="X", help="the measure must reach this")
    add("--least", metavar="PATH", help="the parameter to choose, such as servers; default: the highest load")
    add(
        "--among",
        choices=["whole", "real"],
        help="which numbers to try; default: as the parameter is written",
    )
    return parser, commands.choices


def _version(options: argparse.Namespace) -> int:
    print("psa-explorer", importlib.metadata.version("psa-explorer"))
    return 0


def _take_load_from_set(options: argparse.Namespace, takes_several: bool) -> None:
    """As in a sweep, the path `load` is the load to solve at. So `--set load=X` means `--load X`."""
    loads = [value for path, value in options.set if path.lower() == "load"]
    if not loads:
        return
    if "load" not in options:
        raise fields.bad("--set", "this command's answer does not depend on the load. Leave it out.")
    if options.load is not None:
        raise fields.bad("--set", "the load is also given by --load. Leave one out.")
    options.load = loads[-1:] if takes_several else loads[-1]
    options.set = [(path, value) for path, value in options.set if path.lower() != "load"]


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The options, with the command's function as `run`."""
    parser, commands = _parser()
    first = argv[0] if argv else ""
    if first in ("-h", "--help", "--version"):
        return parser.parse_args(argv[:1], argparse.Namespace(run=_version))
    if first and not first.startswith("-") and first not in commands:
        cure = (
            f"To solve it, run: psa-explorer solve {first}"
            if "." in first
            else fields.suggestion(first, commands)
        )
        raise ModelError(f"{first} is not a command. {cure}")
    command, rest = (commands[first], argv[1:]) if first in commands else (commands["serve"], argv)
    options, unknown = command.parse_known_args(rest)
    if unknown and unknown[0].startswith("--"):
        flags = {flag.lower(): flag for flag in re.findall(r"--[\w-]+", command.format_usage())}
        advice = fields.suggestion(unknown[0].partition("=")[0], flags).replace("--g", "--G")
        raise ModelError(f"{unknown[0]}: there is no such flag. {advice}")
    if unknown:
        command.error(
            f"{unknown[0]!r} is one word too many. Quote a value with spaces; repeat a flag for more values"
        )
    if "set" in options:
        _take_load_from_set(options, takes_several=first == "solve")
    return options
