"""The `pwagp` command. Each subcommand imports what it needs only once it runs."""

import argparse
import sys
from collections.abc import Sequence
from importlib import metadata

from pwagp_service.cli import serve

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="pwagp", description="Gaussian-process regression for uncertain inputs."
    )
    parser.add_argument("--version", action="version", version=metadata.version("pwagp"))
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    serve.add_command(commands.add_parser("serve", help="run the HTTP service"))
    arguments = parser.parse_args(argv)
    try:
        arguments.run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        from pwagp.errors import PwagpError

        if not isinstance(error, PwagpError):
            raise
        print(f"pwagp: {error}", file=sys.stderr)
        return 1
    return 0
