"""The command: a subcommand for each method, with the options of its function."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from kettenring.cli.arguments import flags_named, parse
from kettenring.errors import KettenringError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if argv is None:
        # The process is ours. Its libraries make many objects that never become garbage, and
        # the collector would go through them again and again, last of all at the exit.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    arguments = parse(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A summary is for the eye, but a program needs each label as it is.
            is_data = stream is sys.stdout and arguments.format == "csv"
            stream.reconfigure(encoding="utf-8" if is_data else None, errors="backslashreplace")
    try:
        from kettenring.cli.run import run  # only now, so that the help needs no numeric library

        run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (KettenringError, OSError, MemoryError) as error:
        message = str(error) or "The analysis needs more memory than there is."
        if flags := flags_named(message, arguments.method):
            message += f"\nOn the command line: {', '.join(flags)}."
        print(f"kettenring {arguments.method}: error: {message}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
