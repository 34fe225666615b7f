"""Compile in processes of their own, which may change the settings of Numba and LLVM.

They are plain subprocesses, since a worker of a user's pool may not start a pool.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from jcaroc.errors import DeviceError


def call_apart(calls: Sequence[Callable[[], Any]], settings: Mapping[str, str]) -> list[Any]:
    """Each call's result. The first should be the longest: it has a process to itself."""
    path = os.pathsep.join(filter(None, sys.path))
    environment = {**os.environ, **settings, "PYTHONPATH": path}

    def run(share: Sequence[Callable[[], Any]]) -> list[Any]:
        line = [sys.executable, "-P", "-m", __name__]
        done = subprocess.run(line, input=pickle.dumps(share), env=environment, capture_output=True)
        if done.returncode:
            reason = done.stderr.decode(errors="replace").strip()[-1000:]
            raise DeviceError(f"The device's kernels could not be compiled. {reason}")
        return pickle.loads(done.stdout)

    shares = [calls[:1], calls[1:]]
    with ThreadPoolExecutor(len(shares)) as pool:
        return [result for results in pool.map(run, shares) for result in results]


if __name__ == "__main__":
    gc.disable()  # It would keep rereading the compiler's objects.
    pickle.dump([call() for call in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)
