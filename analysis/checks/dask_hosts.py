"""A Dask sweep over three hosts whose workers expire and die, against the same sweep run locally.

    python -m analysis.checks.dask_hosts

It needs Linux, root, iproute2 and unshare. The scheduler and each worker get a network namespace
and a host name of their own, joined by a bridge that leads nowhere else. They share the disk.
One worker retires and restarts every 15 s, by --lifetime. The other is killed five times, each
time in mid-run. The exit status is 1 unless every table equals the local sweep's.
"""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import evodiv
from evodiv.sweeps import sweep

CONFIG = "dimensions = 1\ngenerations = 6e7\nsnapshot_interval = 1e6\nreplicates = 2\nseed = 1\n"
ADDRESSES = {"scheduler": "10.99.0.1", "expiring": "10.99.0.2", "dying": "10.99.0.3"}
SCHEDULER = f"tcp://{ADDRESSES['scheduler']}:8786"
KILLS = 5


def _space(host: str) -> str:
    return f"evodiv-{os.getpid()}-{host}"


def _ip(words: str) -> None:
    subprocess.run(["ip", *words.split()], check=True)


@contextlib.contextmanager
def network() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        hub = _space("scheduler")
        for host, address in ADDRESSES.items():
            _ip(f"netns add {(space := _space(host))}")
            stack.callback(_ip, f"netns delete {space}")
            if space == hub:
                _ip(f"-n {hub} link add wire type bridge")
            else:
                _ip(f"-n {hub} link add {host} type veth peer name wire netns {space}")
                _ip(f"-n {hub} link set {host} master wire up")
            _ip(f"-n {space} address add {address}/24 dev wire")
            for link in ("lo", "wire"):
                _ip(f"-n {space} link set {link} up")
        yield


@contextlib.contextmanager
def on(host: str, log: Path, *words: object) -> Iterator[subprocess.Popen[bytes]]:
    """Run a module of Python on a host, and kill it at the end."""
    inside = ["ip", "netns", "exec", _space(host), "unshare", "--uts"]
    named = ["sh", "-c", f'hostname {host} && exec "$@"', "sh", sys.executable, "-m"]
    with log.open("ab") as file:
        process = subprocess.Popen(
            [*inside, *named, *map(str, words)], stdout=file, stderr=file, start_new_session=True
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def worker(host: str, folder: Path, *options: str) -> contextlib.AbstractContextManager:
    place = ["--host", ADDRESSES[host], "--no-dashboard", "--local-directory", folder / host]
    command = ["distributed.cli.dask_worker", SCHEDULER, "--nthreads", 1, *place, *options]
    return on(host, folder / f"{host}.log", *command)


def disturbed(folder: Path) -> int:
    """Run the sweep, and return how many workers were killed while they held a run."""
    out, kills = folder / "hosts", 0
    scheduler = ["distributed.cli.dask_scheduler", "--host", ADDRESSES["scheduler"]]
    command = ["evodiv", "sweep", folder / "sweep.toml", "--out", out, "--scheduler", SCHEDULER]
    command += ["--checkpoint-interval", 2, "--max-time", "15m"]
    with (
        network(),
        on("scheduler", folder / "scheduler.log", *scheduler, "--no-dashboard"),
        worker("expiring", folder, "--lifetime", "15s", "--lifetime-restart"),
        on("scheduler", folder / "sweep.log", *command) as conductor,
    ):
        while conductor.poll() is None:
            with worker("dying", folder, "--no-nanny") as victim:
                while conductor.poll() is None:
                    time.sleep(0.5)
                    if kills < KILLS and any(out.glob(f"runs/*/writer-*-{victim.pid}-*")):
                        time.sleep(3)
                        kills += 1
                        break
    return kills


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "sweep.toml").write_text(CONFIG, "utf-8")
        expected = sweep(folder / "sweep.toml", folder / "local")
        kills = disturbed(folder)
        expiries = (folder / "expiring.log").read_text("utf-8").count("Closing worker gracefully")
        found: Any = evodiv.load(folder / "hosts")
        same = found.status == "finished" and all(
            run.table(name).equals(twin.table(name))
            for run, twin in zip(found.runs(), expected.runs(), strict=True)
            for name in twin.table_names
        )
    print(f"{kills} kills, {expiries} expiries; {found.status}; tables equal: {same}")
    return 0 if same and kills and expiries else 1


if __name__ == "__main__":
    sys.exit(main())
