"""Runs the toy model many times, and kills it with SIGKILL just before its n-th change on disk.

Usage: killer.py FOLDER new|extend. Leaves FOLDER/1, FOLDER/2, ... until a run gets through.
"""

import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

from evodiv.running.loop import execute
from tests.toy_model import Walk


def die_before(count):
    changes = itertools.count(1)

    def hook(event, arguments):
        writes = event == "open" and arguments[2] & os.O_CREAT
        moves = event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir")
        if (writes or moves) and next(changes) == count:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def main(root, task):
    sys.dont_write_bytecode = True
    for name in ("warm", "finished"):  # so that the forks find all imports and caches ready
        execute(Walk(seed=1, generations=15), root / name)
    for count in itertools.count(1):
        folder = root / str(count)
        if task == "extend":
            shutil.copytree(root / "finished", folder)
        if (child := os.fork()) == 0:
            die_before(count)
            execute(Walk(seed=1, generations=37), folder, checkpoint_interval=0)
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status != -signal.SIGKILL:
            print(count - 1)
            return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2]))
