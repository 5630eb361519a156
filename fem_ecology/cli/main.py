"""Spatial ecology by finite elements: species, reactions and a landscape in, answers out.

Example:
    fem-ecology show fisher > mine.toml
    fem-ecology run mine.toml --out out
    fem-ecology plot out
"""

import argparse
import atexit
import ctypes
import errno
import json
import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from importlib import import_module
from keyword import iskeyword
from typing import Any, NoReturn

from fem_ecology import __version__
from fem_ecology.errors import InputError, Interrupted, SolverError, launched_rank, refuse_unknown, suggestion
from fem_ecology.formatting import for_json

COMMANDS = (
    *("list", "show", "check", "run", "resume"),
    *("analyse", "patches", "measure", "lyapunov"),
    *("persist", "steady", "continue", "converge", "sweep", "fit"),
    *("plot", "animate", "view", "report", "export"),
)
# These never start MPI, so under mpirun every rank would write the same files.
_SERIAL = ("list", "show", "analyse", "patches", "measure", "plot", "animate", "view", "report", "export")
# Answers and messages quote files, whose control characters must not reach the terminal.
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_SYSTEM_FIXES = {
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some space, or write to another disk.",
    errno.EACCES: "Change its permissions, or choose another place.",
    errno.EROFS: "Write to another disk.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    as_json = "--json" in words
    try:
        args = _parse(words)
        if launched_rank() != 0 and args.command in _SERIAL:
            return 0
        with _stdout_to_stderr() if as_json else nullcontext():
            answer = args.execute(args)
            text = json.dumps(for_json(answer.to_dict()), indent=2) if as_json else str(answer)
        _say(_CONTROLS.sub(" ", text))
    except (InputError, SolverError, OSError, MemoryError, KeyboardInterrupt) as error:
        status, message = _explain(error)
        if launched_rank() == 0:
            message = _CONTROLS.sub(" ", message)
            print(f"fem-ecology: {message}", file=sys.stderr, flush=True)
        if as_json:
            _say(json.dumps({"error": message, "exit_status": status}))
        return status
    return 0


class _Parser(argparse.ArgumentParser):
    """Speaks once on any number of ranks, and treats a wrong argument like any other bad input."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -5,3 and -1e-3 are values too

    def error(self, message: str) -> NoReturn:
        raise InputError(
            f"{message.rstrip('.')}{'' if message.endswith('?') else '.'} See `{self.prog} --help`."
        )

    def _print_message(self, message: str, file: object = None) -> None:
        _say(message)


def build_parser(names: Sequence[str] = COMMANDS) -> tuple[argparse.ArgumentParser, dict[str, _Parser]]:
    """The parser of the whole program, and that of each named command."""

    def described(doc: str | None) -> dict:
        description, marker, example = (doc or "").partition("Example")
        return {
            "description": description.strip(),
            "epilog": marker + example,
            "formatter_class": argparse.RawDescriptionHelpFormatter,
            "allow_abbrev": False,  # or a new flag could break a script that abbreviates an old one
        }

    parser = _Parser(prog="fem-ecology", **described(__doc__))
    parser.add_argument("--version", action="version", version=f"fem-ecology {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name in names:
        module = import_module(f"fem_ecology.cli.{name}{'_' if iskeyword(name) else ''}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary.replace("%", "%%"), **described(module.__doc__))
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        command.set_defaults(execute=module.execute)
    return parser, commands.choices


def _parse(words: list[str]) -> argparse.Namespace:
    if not words[0].startswith("-"):
        refuse_unknown(words[:1], COMMANDS, "command")
    parser, commands = build_parser(words[:1] if words[0] in COMMANDS else COMMANDS)
    args, extra = parser.parse_known_args(words)
    if extra:
        command = commands[args.command]
        if extra[0].startswith("-"):
            flag = extra[0].partition("=")[0]
            command.error(f"unknown option '{flag}'. {suggestion(flag, command._option_string_actions)}")
        command.error(
            f"unexpected argument '{extra[0]}'. Quote values with spaces, and repeat --set for each key"
        )
    return args


def _explain(error: BaseException) -> tuple[int, str]:
    """The exit status and the message for an error that is no fault of the program."""
    match error:
        case InputError():
            return 2, str(error)
        case Interrupted():
            return 128 + error.signal, str(error)
        case KeyboardInterrupt():
            return 128 + signal.SIGINT, "Interrupted."
        case MemoryError():
            return 1, "Out of memory. Use a larger cell size, or a machine with more memory."
        case OSError(errno=int(code)):
            place = f"{error.filename}: " if error.filename else ""
            return 1, f"{place}{os.strerror(code)}. {_SYSTEM_FIXES.get(code, '')}".rstrip()
    return 1, str(error)


def _say(text: str) -> None:
    if launched_rank() != 0 or not text:
        return
    try:
        print(text.rstrip("\n"), flush=True)
    except UnicodeEncodeError:
        encoding = sys.stdout.encoding
        _say(text.encode(encoding, "backslashreplace").decode(encoding))
    except OSError as error:
        # Python would try again as it exits, and complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        if not isinstance(error, BrokenPipeError):  # as after `| head`
            raise


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep standard output clean, also of what C libraries print."""

    def divert() -> None:
        sys.stdout.flush()
        os.dup2(2, 1)

    original = os.dup(1)
    divert()
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        ctypes.CDLL(None).fflush(None)  # or what C has buffered would follow the JSON
        os.dup2(original, 1)
        os.close(original)
        atexit.register(divert)  # PETSc's reports come out as the process ends
