"""The `gmmcovearn` command: picks the subcommand, and turns every failure into an exit code."""

import atexit
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from gmmcovearn_cli import scratch, windows
from gmmcovearn_cli.cli.analysis import analysis_command
from gmmcovearn_cli.cli.completion import complete_with_command, is_completing, use_named_shell
from gmmcovearn_cli.cli.declare import EPILOGS, examples
from gmmcovearn_cli.cli.output import BAD_INPUT, command_line, show, tell
from gmmcovearn_cli.families.registry import command_names, command_of
from gmmcovearn_cli.messages import InputError, near_names
from gmmcovearn_cli.version import __version__
from gmmcovearn_cli.workers.cores import core_count
from gmmcovearn_cli.workers.garbage import collect_garbage_rarely

# Besides the families' commands: each function's name, and the module here that has it.
_TOOLS = {
    "models": "models",
    "compare": "compare",
    "stata": "stata",
    "moments": "moments",
    "test": "saved",
    "table": "saved",
    "batch": "batch",
}
_TOOLS |= dict.fromkeys(("simulate", "montecarlo", "identify"), "studies")
_OWN_OPTIONS = ("-h", "--help", "--version", "--install-completion", "--show-completion")
_LISTS = {"--if": "&", "--covariates": "spaces", "--years": "commas", "--stvalue": "commas"}
_INTERRUPTED = 130


def main() -> None:
    """The entry point: set up the process, and exit with the code of the command."""
    # We run our own threads; BLAS's would only cost time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow would start a thread for each of the machine's cores, whatever our share of them.
    os.environ.setdefault("OMP_NUM_THREADS", str(core_count()))
    # Windows redirects output in an old code page, where every file that we write is in UTF-8.
    encoding = "utf-8" if windows.ON_WINDOWS and "PYTHONIOENCODING" not in os.environ else None
    if sys.platform == "linux":
        # Arrow's own allocator keeps handing pages back to the system, which must clear them anew.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    for stream in (sys.stdout, sys.stderr):
        # A label that the console's code page lacks must not end the run.
        stream.reconfigure(encoding=encoding, errors="backslashreplace")  # type: ignore[union-attr]
    # A job scheduler's kill, or a closed terminal, then unwinds as Ctrl-C does, and leaves no
    # temporary files. Under nohup, SIGHUP stays ignored. SIGBREAK is Windows's Ctrl-Break.
    for ending in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP", "SIGBREAK")):
        if ending and signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, lambda number, _frame: sys.exit(128 + number))
    scratch.clear_abandoned()
    collect_garbage_rarely()
    # Registered first, so it runs after all other clean-up. Taking the libraries apart, which
    # would come next, is another twentieth.
    codes: list[int] = []
    atexit.register(_leave, codes)
    codes.append(run_command(sys.argv[1:]))
    sys.exit(codes[0])


def _leave(codes: list[int]) -> None:
    """With no code, the run ended in an exception, and Python's own exit reports it."""
    scratch.discard_all()
    if codes:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(codes[0])


def run_command(words: Sequence[str]) -> int:
    """Run a command line, and give its exit code."""
    command_line.set(windows.command_text(["gmmcovearn", *words]))
    code = _exit_code(words)
    if code == BAD_INPUT and windows.ON_WINDOWS and any(word.startswith("'") for word in words):
        tell("Note", "cmd passes single quotes on as part of the text. Use double quotes.")
    return code


def _exit_code(words: Sequence[str]) -> int:
    try:
        words = _with_graph_value(_with_command(words))
        _refuse_repeats(words)
        chosen = words[0] if words else None
        use_named_shell(words)
        if is_completing():
            chosen = complete_with_command([*all_commands(), *_OWN_OPTIONS])
        _application(chosen)(args=words, prog_name="gmmcovearn")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        tell("Error", str(error))
        return BAD_INPUT
    except OSError as error:
        subject = error.filename or "the output"
        tell(
            "Error",
            f"Cannot use {subject}: {error.strerror or error}. Check its name and the disk.",
        )
        return BAD_INPUT
    except MemoryError:
        tell("Error", "There is not enough memory. Use fewer moments (--maxlag) or fewer --jobs.")
        return BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def all_commands() -> list[str]:
    """In the order of --help."""
    return [*command_names(), *_TOOLS]


def declared(name: str) -> Any:
    """A command's function."""
    if name not in _TOOLS:
        return analysis_command(command_of(name))
    return getattr(importlib.import_module(f"gmmcovearn_cli.cli.{_TOOLS[name]}"), name)


def _application(chosen: str | None) -> typer.Typer:
    """With only the chosen command, since declaring all their options takes time."""
    application = typer.Typer(
        help="GMM estimation of the covariance structure of earnings.",
        epilog=EPILOGS[_own_options],
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    application.callback()(_own_options)
    for name in [chosen] if chosen in all_commands() else all_commands():
        function = declared(name)
        application.command(name, epilog=EPILOGS[function])(function)
    return application


def _print_version(wanted: bool) -> None:
    if wanted:
        show(f"gmmcovearn {__version__}\n")
        raise typer.Exit


@examples("nls.csv lwage --modeln 1 --yearn 7 --firstyr 81", "fit --help")
def _own_options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def _with_command(words: Sequence[str]) -> list[str]:
    if not words or words[0] in all_commands() or words[0].partition("=")[0] in _OWN_OPTIONS:
        return list(words)
    if words[0].isalpha() and not Path(words[0]).exists():
        raise InputError(
            f"{words[0]} is neither a command nor a file. {near_names(words[0], all_commands())}"
        )
    return ["fit", *words]


def _refuse_repeats(words: list[str]) -> None:
    """The last of two would win, where a user expects these to add up."""
    flags = [word.partition("=")[0] for word in words]
    for flag, joiner in (_LISTS | ({"--modeln": "commas"} if "batch" in words[:1] else {})).items():
        if flags.count(flag) > 1:
            raise InputError(
                f"{flag} is given twice. Give it once, with its parts joined by {joiner}."
            )


def _with_graph_value(words: list[str]) -> list[str]:
    """Typer has no option whose value is optional, so a bare --graph becomes --graph 1."""
    filled = []
    for word, following in zip(words, [*words[1:], "-"], strict=False):
        filled.append(word)
        if word == "--graph" and (following.startswith("-") or _is_data(following)):
            filled.append("1")
    return filled


def _is_data(word: str) -> bool:
    from gmmcovearn_cli.report.figures import GRAPH_ENDINGS

    return (
        word not in ("0", "1") and not word.lower().endswith(GRAPH_ENDINGS) and Path(word).exists()
    )
