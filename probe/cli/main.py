"""The `qoe-probe` command: finds the subcommand and turns every failure into one line and an exit status."""

import gc
import importlib
import io
import os
import sys
from collections.abc import Mapping
from typing import NoReturn

import click

from probe.cli.messages import DEBUG_VARIABLE, log_to_stderr, say
from probe.errors import ProbeError
from probe.process.build import is_compiled
from probe.process.garbage import collect_garbage_rarely

COMMANDS = {
    "replay": "probe.cli.replay",
    "run": "probe.cli.run",
    "watch": "probe.cli.watch",
    "demo": "probe.cli.demo",
    "check-config": "probe.cli.check_config",
}
LAB_PACKAGE = "probe.cli.lab"
EXTRA_OF_MODULE = {
    "amqtt": "broker",
    **dict.fromkeys(
        ("av", "cv2", "joblib", "matplotlib", "onnx", "scipy", "skl2onnx", "sklearn", "threadpoolctl"), "lab"
    ),
}
INTERRUPTED = 130  # 128 + SIGINT, as shells report it
HELP_FLAGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


class LazyGroup(click.Group):
    """Imports only the command that runs, because start-up time counts."""

    def modules(self) -> Mapping[str, str]:
        return COMMANDS

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*self.modules(), *self.commands]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = self.modules().get(cmd_name)
        if module is None:
            return self.commands.get(cmd_name)
        command: click.Command = importlib.import_module(module).command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        names = self.list_commands(ctx)
        if args[0] not in names and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0]!r}.{_command_hint(args[0], names)}")
        return super().resolve_command(ctx, args)


class LabGroup(LazyGroup):
    def modules(self) -> Mapping[str, str]:
        import pkgutil

        found = pkgutil.iter_modules(importlib.import_module(LAB_PACKAGE).__path__)
        names = sorted(module.name for module in found if not module.name.startswith("_"))
        return {name.replace("_", "-"): f"{LAB_PACKAGE}.{name}" for name in names}


def _command_hint(word: str, names: list[str]) -> str:
    from difflib import get_close_matches

    if "replay" in names and os.path.isfile(word):
        return f" To analyse that file: qoe-probe replay {word}"
    nearest = get_close_matches(word, names, n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def _print_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from probe import __version__

        click.echo(f"qoe-probe {__version__} ({'compiled' if is_compiled() else 'uncompiled'})")
        ctx.exit()


@click.group(cls=LazyGroup, context_settings=HELP_FLAGS)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version, and whether this install is compiled.",
)
def cli() -> None:
    """Estimate how the video streams on a network look to their viewers, without decoding them."""


@cli.group(cls=LabGroup)
def lab() -> None:
    """Offline tools: impair captures, measure pictures, train models."""


def _tame_libraries(arguments: list[str]) -> None:
    """Settings that libraries read once, when they are imported."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    if arguments[:1] != ["lab"]:
        # Our matrices are tiny: a pool of spinning threads would only burn the other cores.
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")


def _fail(message: str, status: int) -> NoReturn:
    say(f"error: {message}")
    sys.exit(status)


def _drop_unwritten_output() -> None:
    """Keeps the interpreter from failing on the same write again when it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    missing = (error.name or "").partition(".")[0] if isinstance(error, ModuleNotFoundError) else ""
    if extra := EXTRA_OF_MODULE.get(missing):
        return (
            f"this command needs the '{extra}' extra ({missing} is not installed); "
            f"in the source folder run: pip install '.[{extra}]'"
        )
    return f"internal error ({type(error).__name__}: {error}); set {DEBUG_VARIABLE}=1 to see where"


def main() -> NoReturn:
    _tame_libraries(sys.argv[1:])
    collect_garbage_rarely()
    log_to_stderr()
    if sys.stdout is None:
        _fail("standard output is closed; redirect it to /dev/null instead", ProbeError.exit_status)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the locale
    try:
        # A closed pipe (`| head`) is click's to handle: it exits 1 in silence.
        status = cli.main(prog_name="qoe-probe", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(INTERRUPTED)
    except ProbeError as error:
        _drop_unwritten_output()
        _fail(str(error), error.exit_status)
    except BrokenPipeError:
        _drop_unwritten_output()
        sys.exit(ProbeError.exit_status)
    except OSError as error:
        _drop_unwritten_output()
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}", ProbeError.exit_status)
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        _fail(_explain(error), ProbeError.exit_status)
    gc.freeze()  # spares the interpreter a last search of the whole heap
    sys.exit(status if isinstance(status, int) else 0)
