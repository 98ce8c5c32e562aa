"""Parse the command line. This imports no numeric library."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from kettenring._version import __version__
from kettenring.cli.options import COMMANDS, READER, SAMPLING, Command, Options

_FORMAT: dict[str, Any] = {
    "formatter_class": argparse.RawDescriptionHelpFormatter,
    "allow_abbrev": False,  # or each new option could break a script's abbreviation
}


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the arguments. The options of a method or of the reader are absent unless given."""
    parser = argparse.ArgumentParser(
        "kettenring",
        description="Canonical correlation, correspondence analysis and optimal scaling,\n"
        "with standard errors.",
        epilog=_examples({name: COMMANDS[name].examples[:1] for name in ("gcca", "mca", "ca")})
        + "\n\n`kettenring METHOD --help` lists the options of a method.",
        **_FORMAT,
    )
    parser.add_argument("--version", action="version", version=f"kettenring {__version__}")
    methods = parser.add_subparsers(title="methods", metavar="METHOD", required=True)
    parsers = {name: _add_method(methods, name, command) for name, command in COMMANDS.items()}
    name = argv[0].replace("-", "_") if argv else ""
    if name not in parsers:
        parser.parse_args(argv)  # prints the help, the version or an error, and exits
    # An option may be spelt as in Python.
    words = [re.sub(r"^--\w+", lambda found: found[0].replace("_", "-"), w) for w in argv[1:]]
    arguments = parsers[name].parse_intermixed_args(words, argparse.Namespace(method=name))
    if fault := _settle_inputs(arguments):
        parsers[name].error(fault)
    return arguments


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def flags_named(message: str, method: str) -> list[str]:
    """Return the flags for the keywords that a message of the library names."""
    named = re.findall(r"\b(\w+)=|\b(?:option|Raise) (\w+)", message)
    names = ["input_format" if each == "format" else each for each in map("".join, named)]
    known = {**COMMANDS[method].options, **SAMPLING, **READER}
    flags = [flag(name) for name in dict.fromkeys(names) if name in known]
    return [f"{each} or --no-dayfirst" if each == "--dayfirst" else each for each in flags]


def _examples(examples: dict[str, tuple[str, ...]]) -> str:
    lines = (f"  kettenring {name} {each}" for name, some in examples.items() for each in some)
    return "\n".join(["examples:", *lines])


def _add_method(methods: Any, name: str, command: Command) -> argparse.ArgumentParser:
    formula = "FORMULA" if command.needs_formula else "[FORMULA]"
    parser = methods.add_parser(
        name,
        help=command.title,
        description=f"{command.title[0].upper()}{command.title[1:]}.",
        usage=f"kettenring {name} {formula} FILE [options]",
        epilog=_examples({name: command.examples})
        + "\n\nA LIST is values between commas, or JSON. A formula is evaluated as Python.",
        **_FORMAT,
    )
    parser.add_argument("formula", nargs="?", metavar="FORMULA", help="in quotes")
    parser.add_argument(
        "data",
        nargs="?",
        metavar="FILE",
        help="CSV, Excel, Parquet, SPSS, Stata, SAS or R data; a folder; or - for standard input",
    )
    _add_options(parser, "method", command.options)
    _add_options(parser, "sampling design", SAMPLING)
    output = parser.add_argument_group("output")
    output.add_argument(
        "--format", choices=["text", "json", "csv"], default="text", help="default: text"
    )
    output.add_argument("--report", metavar="FILE", help="write .html, .tex, .docx, .md or .xlsx")
    output.add_argument("--plot", metavar="FILE", help="write a plot as .png, .svg or .pdf")
    output.add_argument("--plot-kind", metavar="KIND", help="such as map, scores or scree")
    output.add_argument("--bootstrap", metavar="N", type=int, help="also print bootstrap errors")
    output.add_argument("--rng", metavar="SEED", type=int, help="for starts and the bootstrap")
    _add_options(parser, "reading the file", READER)
    return parser


def _add_options(parser: argparse.ArgumentParser, title: str, options: Options) -> None:
    group = parser.add_argument_group(title)
    for name, settings in options.items():
        group.add_argument(flag(name), default=argparse.SUPPRESS, **settings)


def _settle_inputs(arguments: argparse.Namespace) -> str | None:
    """Tell a lone formula from a lone file. Return what is wrong, if anything."""
    first = arguments.formula
    if arguments.data is None:
        if first is not None and (first == "-" or "~" not in first or os.path.exists(first)):
            arguments.formula, arguments.data = None, first
        elif sys.stdin is None or sys.stdin.isatty():
            return "name a FILE, or pipe one to standard input"
        else:
            arguments.data = "-"
    elif "~" not in first and "~" in arguments.data and os.path.exists(first):
        return "the FORMULA comes before the FILE"
    if arguments.formula is None and COMMANDS[arguments.method].needs_formula:
        return f"give a FORMULA and a FILE, as in: {COMMANDS[arguments.method].examples[0]}"
    if arguments.plot_kind and not arguments.plot:
        return "--plot-kind needs --plot FILE"
    return None
