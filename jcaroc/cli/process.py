"""Settings of the whole process, which the command may change and the library may not."""

import atexit
import contextlib
import os
import subprocess
import sys
from argparse import Namespace
from typing import Any

from numba.core import event

from jcaroc.engine.hosts.sharing import is_first_host
from jcaroc.engine.run.routing import is_gpu_installed
from jcaroc.engine.workers.threads import thread_count
from jcaroc.jit.decorators import cache_folder
from jcaroc.timing import WORK_IN_THIS_PROCESS


class _SayCompiling(event.Listener):
    said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            news = "Compiling the solver. Later runs reuse it."
            print(news, file=sys.stderr)
            compiling = event.data["dispatcher"]
            if compiling.__name__ == "walk" and cache_folder(compiling) and thread_count() > 1:
                _compile_the_rest_beside()

    def on_end(self, event: Any) -> None:
        pass


def _compile_the_rest_beside() -> None:
    """Numba compiles one function at a time in a process. This one will find the other's work in the cache."""
    line = [sys.executable, "-P", "-m", "jcaroc.cli.compile"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with contextlib.suppress(OSError):
        helper = subprocess.Popen(line, env=environment, **silent)
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def set_up(options: Namespace) -> None:
    event.register("numba:compile", _SayCompiling())
    by_hand = [getattr(options, name, None) for name in ("coordinator", "hosts", "host")]
    if getattr(options, "distributed", False) or any(each is not None for each in by_hand):
        from jcaroc.distributed import initialize

        _keep_stdout_for_python()
        initialize(*by_hand)


def say_routes() -> None:
    """Whoever has installed a GPU will want to know whether it was used."""
    on_cpu = WORK_IN_THIS_PROCESS["replicates_on_cpu"]
    on_device = WORK_IN_THIS_PROCESS["replicates_on_device"]
    if is_gpu_installed() and on_cpu + on_device and is_first_host():
        news = f"Replicates: {on_cpu:,} on the CPU and {on_device:,} on the GPU's route."
        if not on_device:
            news += " A GPU takes a job that would repay its start; --pivots device insists."
        print(news, file=sys.stderr)


def _keep_stdout_for_python() -> None:
    """The transport between hosts prints its greetings on standard output, which is for results."""
    sys.stdout = os.fdopen(os.dup(1), "w", errors="backslashreplace")
    os.dup2(2, 1)
