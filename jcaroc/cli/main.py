"""The entry point."""

import gc
import importlib
import io
import os
import shlex
import signal
import sys
import threading
import time
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from jcaroc.cli.arguments import build_parser
from jcaroc.engine.workers.machine import using_cores
from jcaroc.errors import AnalysisWarning, HostError, InputError, SolverError, printable
from jcaroc.options import check_whole

REFUSED, FAILED, LOST_HOST, INTERRUPTED = 2, 1, 3, 130
_SECONDS_TO_STOP = 5


def main(argv: Sequence[str], own_process: bool = False) -> int:
    """Run a command and return its exit code. Only its `own_process` has its settings changed."""
    try:
        options = build_parser().parse_args(argv or ["--help"])
        if getattr(options, "read_as", None):
            options.read_as = dict(options.read_as)
        options.labels = dict(getattr(options, "labels", ()))
        options.command_line = shlex.join(["jcaroc", *argv])
        if own_process:
            importlib.import_module("jcaroc.cli.process").set_up(options)
        if getattr(options, "json", False) and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # JSON is UTF-8, whatever the locale
        workers = getattr(options, "workers", None)
        cores = None if workers is None else check_whole("--workers", workers, 1)
        with warnings.catch_warnings(), using_cores(cores):
            # Commands print them from their results.
            warnings.simplefilter("ignore", AnalysisWarning)
            # No result keeps these.
            warnings.filterwarnings("default", "Worker processes failed|The GPU failed")
            code = int(importlib.import_module(f"jcaroc.cli.{options.command}").run(options) or 0)
        for flag, value in getattr(options, "repeated", {}).items():
            print(
                f"Warning: {flag} was given more than once. The last, {value}, counts.",
                file=sys.stderr,
            )
        if own_process and hasattr(options, "pivots"):
            importlib.import_module("jcaroc.cli.process").say_routes()
        return code
    except (InputError, SolverError, HostError) as error:
        print(f"jcaroc: error: {printable(str(error))}", file=sys.stderr)
        if isinstance(error, InputError):
            return REFUSED
        return LOST_HOST if isinstance(error, HostError) else FAILED
    except MemoryError:
        print(
            "jcaroc: error: out of memory. Use fewer rows, columns or resamples.", file=sys.stderr
        )
        return FAILED


def _interrupted(*_: Any) -> NoReturn:
    # Files are replaced atomically, so there is nothing to wait for, not even a compiler.
    os.write(2, b"\njcaroc: interrupted\n")
    os._exit(INTERRUPTED)


def _stop_in_order(*_: Any) -> None:
    """Finished blocks are saved and the workers stopped, unless that takes long or Ctrl-C comes again."""
    signal.signal(signal.SIGINT, _interrupted)
    threading.Timer(_SECONDS_TO_STOP, _interrupted).start()
    raise KeyboardInterrupt


def run() -> NoReturn:
    has_workers = sys.argv[1:2] in (["simulate"], ["screen"])
    signal.signal(signal.SIGINT, _stop_in_order if has_workers else _interrupted)
    # Imports and compilers make millions of lasting objects, which the collector would keep rereading.
    gc.set_threshold(1_000_000, 20, 20)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        code = main(sys.argv[1:], own_process=True)
        sys.stdout.flush()
    except KeyboardInterrupt:
        # Until a stopped pool's queue has ended its thread, loky would report that queue's locks as leaked.
        for thread in threading.enumerate():
            if thread.name == "QueueFeederThread":
                thread.join(1)
        _interrupted()
    except BrokenPipeError:
        os._exit(FAILED)
    # An orderly exit would wait for the other hosts, which may be dead or waiting for this one.
    if code and "jcaroc.distributed" in sys.modules:
        sys.stderr.flush()
        if sys.modules["jcaroc.distributed"].is_first_host():
            # JAX aborts the others when host 0 goes, so they get time to say why first.
            time.sleep(5)
        os._exit(code)
    gc.freeze()  # nor need it read them on the way out
    sys.exit(code)
