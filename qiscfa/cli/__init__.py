"""The command line. Commands import torch inside their bodies, so that help appears at once."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

import typer

import qiscfa
from qiscfa.cli.chart import chart
from qiscfa.cli.design import design, refine
from qiscfa.cli.doctor import doctor
from qiscfa.cli.evaluate import evaluate
from qiscfa.cli.groups import expand_groups
from qiscfa.cli.help_text import PlainCommand, PlainGroup, epilog
from qiscfa.cli.inspect import inspect
from qiscfa.cli.listing import list_names
from qiscfa.cli.output import print_stderr
from qiscfa.cli.reconstruct import reconstruct
from qiscfa.cli.simulate import simulate
from qiscfa.cli.train import train
from qiscfa.errors import InputError, InputWarning, naming_flags

_COMMANDS: dict[str, Callable[..., None]] = {
    "list": list_names,
    "inspect": inspect,
    "simulate": simulate,
    "evaluate": evaluate,
    "design": design,
    "refine": refine,
    "train": train,
    "chart": chart,
    "reconstruct": reconstruct,
    "doctor": doctor,
}

app = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    epilog="Try: qiscfa evaluate. Each command's --help ends with examples.",
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


@contextlib.contextmanager
def _explaining_early_ends() -> Iterator[None]:
    """Typer takes an `EOFError` for the user's wish to stop, and would print only "Aborted."."""
    try:
        yield
    except EOFError as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"a file that the command read is empty or cut short ({cause})") from error


for _name, _command in _COMMANDS.items():
    _run = _explaining_early_ends()(expand_groups(_command))
    app.command(_name, cls=PlainCommand, epilog=epilog(_name))(_run)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qiscfa {qiscfa.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Design and judge color filter arrays (CFAs) for quanta image sensors."""


@contextlib.contextmanager
def _printing_notes() -> Iterator[None]:
    """Print each distinct `InputWarning` once, as a line of its own."""
    printed: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *where, **more)
        elif str(message) not in printed:
            printed.add(str(message))
            print_stderr(f"note: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def main(arguments: Sequence[str] | None = None) -> None:
    # The decoders warn about odd metadata, and log what they then raise.
    warnings.filterwarnings("ignore", module="PIL")
    for decoder in ("tifffile", "imagecodecs"):
        logging.getLogger(decoder).setLevel(logging.CRITICAL)
    try:
        with naming_flags(sys.argv[1:] if arguments is None else arguments), _printing_notes():
            app(arguments, prog_name="qiscfa")
    except (InputError, OSError) as error:
        print_stderr(f"error: {error}")
        sys.exit(2)
    except (RuntimeError, MemoryError) as error:
        from qiscfa.runtime.devices import is_out_of_memory

        if not is_out_of_memory(error):
            raise
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        print_stderr(
            f"error: out of memory; use smaller images or batches, or another device ({cause})"
        )
        sys.exit(2)
