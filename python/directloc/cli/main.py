"""The entry point: finds the subcommands, and turns a user's mistake into one line."""

import difflib
import os
import pkgutil
import sys
import warnings
from importlib import import_module
from typing import Any, NoReturn

import click

from .. import __version__
from ..model.errors import DirectlocError
from ..model.whole_files import NO_ROOM
from . import commands
from .stopping import stop


class _Subcommands(click.Group):
    """The modules in `commands`, each imported only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return import_module(f"{commands.__name__}.{cmd_name}").command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        names = self.list_commands(ctx)
        if args[0] not in names and (likely := difflib.get_close_matches(args[0], names, n=1)):
            ctx.fail(f"No such command {args[0]!r}; did you mean {likely[0]!r}?")
        return super().resolve_command(ctx, args)


@click.group(cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="directloc")
def directloc() -> None:
    """Locate radio transmitters with several antenna arrays."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"directloc: warning: {message}", err=True)


def _describe_unnamed(error: OSError) -> str:
    """The message for an error with no file name. Errors in our own files always have one.

    So a full disk that comes without a name was met by standard output.
    """
    is_full = error.errno in NO_ROOM
    return f"cannot write to standard output: {error.strerror}" if is_full else str(error)


def _refuse(message: str) -> NoReturn:
    click.echo(f"directloc: error: {message}", err=True)
    sys.exit(2)


def main() -> None:
    # Our matrices are too small for BLAS threads, which would only spin against the others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # GNU Radio logs to stdout, which is for results.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    warnings.showwarning = _show_warning
    status = 0
    with stop.handling_signals():
        status = _run(sys.argv[1:] or ["--help"])
    sys.exit(status)


def _run(arguments: list[str]) -> int:
    try:
        return directloc.main(arguments, prog_name="directloc", standalone_mode=False) or 0
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "directloc"
        _refuse(f"{error.format_message()} See '{command} --help'.")
    except (DirectlocError, click.ClickException) as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(
            f"{error.filename}: {error.strerror}" if error.filename else _describe_unnamed(error)
        )
    except click.Abort:
        return 130
