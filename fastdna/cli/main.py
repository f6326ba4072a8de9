"""The `fastdna` command: its subcommands, and the exit status of every way to end."""

import gc
import glob
import io
import os
import re
import signal
import sys
import threading
from collections.abc import Sequence
from errno import EBADF
from functools import partial
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from fastdna.cli.display import say
from fastdna.errors import FastDNAError, UsageError
from fastdna.io.standard_streams import discard_unwritable, reserve_closed
from fastdna.version import __version__

COMMANDS: tuple[str, ...] = (
    "demo",
    "plan",
    "encode",
    "convert",
    "inspect",
    "bundle",
    "simulate",
    "qc",
    "decode",
    "rows",
    "codes",
    "bench",
    "sweep",
    "compile",
)
"""Modules of this package, in the order of the help. Each holds `command`: a function, or a Typer of subcommands."""


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fastdna {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Put data into DNA and get it back."""


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=len(commands) > 1,
        rich_markup_mode=None,  # plain help starts in half the time
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in commands:
        command = import_module(f"fastdna.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _spread_mates(arguments: Sequence[str]) -> list[str]:
    """`decode --mates A B` as `--mates A --mates B`, since Typer gives an option one value."""
    spread: list[str] = []
    for argument in arguments:
        if spread[:1] in (["decode"], ["qc"]) and spread[-2:-1] == ["--mates"] and not argument.startswith("-"):
            spread.append("--mates")
        spread.append(argument)
    return spread


def expand_wildcards(arguments: Sequence[str]) -> list[str]:
    """What the shells of Windows leave to each program. A pattern that matches nothing stays as it is."""
    expanded = []
    for argument in arguments:
        is_pattern = re.search(r"[*?]", argument) and "://" not in argument
        expanded += (is_pattern and sorted(glob.glob(argument.replace("[", "[[]")))) or [argument]
    return expanded


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Expected failures print one message and no traceback."""
    arguments = _spread_mates(sys.argv[1:] if arguments is None else arguments)
    chosen = [name for name in arguments[:1] if name in COMMANDS]  # the other commands need not be loaded
    try:
        try:
            build_app(chosen or COMMANDS)(args=arguments, prog_name="fastdna")
        finally:
            print(end="", flush=True)  # so that a result which cannot be printed is a failure
    except SystemExit as stop:
        return int(stop.code or 0)
    except (FastDNAError, UsageError) as error:
        say(f"fastdna: error: {error}")
        return error.exit_status
    except OSError as error:
        place = f"{error.filename}: " if error.filename else "cannot write standard output: " * (error.errno == EBADF)
        say(f"fastdna: error: {place}{error.strerror or error}")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _signal_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception that it meets in a finaliser, and the job would go on as if no signal had come."""
    if isinstance(lost.exc_value, KeyboardInterrupt | SystemExit):
        number = int(lost.exc_value.code or 0) - 128 if isinstance(lost.exc_value, SystemExit) else signal.SIGINT
        send = partial(signal.pthread_kill, threading.get_ident()) if sys.platform != "win32" else signal.raise_signal
        threading.Timer(0.05, send, [number]).start()
    else:
        sys.__unraisablehook__(lost)


def run() -> NoReturn:
    """The console script. SIGTERM, SIGHUP and Ctrl-Break unwind like Ctrl-C, so that temporary files go."""
    reserve_closed()
    for name in ("SIGTERM", "SIGBREAK" if sys.platform == "win32" else "SIGHUP"):
        if signal.getsignal(stop := getattr(signal, name)) != signal.SIG_IGN:  # as under nohup
            signal.signal(stop, lambda number, _: sys.exit(128 + number))
    sys.unraisablehook = _signal_again
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and its idle threads spin
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name need not be valid text
    gc.set_threshold(250_000)  # importing Numba and compiling make many objects and little garbage
    status = main(expand_wildcards(sys.argv[1:]) if sys.platform == "win32" else None)
    discard_unwritable()
    gc.freeze()  # nor need they be searched at exit
    sys.exit(status)
