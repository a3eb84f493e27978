"""What Windows and macOS are documented to do, done to runs and sweeps on any system."""

import errno
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest

import evodiv
from evodiv import errors
from evodiv.errors import InputError, RunError
from evodiv.running import signals
from evodiv.running.loop import execute
from evodiv.storage import files, lock
from evodiv.storage.lock import WriterLock, is_being_written
from evodiv.sweeps.work import Permit
from tests.sweeps.walks import stroll
from tests.toy_model import Walk, assert_same_tables, stopped_run


def refusal(path):
    error = PermissionError(errno.EACCES, "The file is being used by another process", str(path))
    error.winerror = 32
    return error


@pytest.fixture
def holding(monkeypatch):
    """Refuses to rename or remove whatever a rule says that another program has open."""
    monkeypatch.setattr(files, "PATIENCE", 0.1)

    def hold(is_held):
        for real in (os.replace, os.rename, os.unlink, os.rmdir):

            def guarded(*paths, real=real, **options):
                if is_held(Path(paths[-1])):
                    raise refusal(paths[-1])
                return real(*paths, **options)

            monkeypatch.setattr(os, real.__name__, guarded)

    return hold


def test_a_scanner_that_opens_every_file_changes_nothing(tmp_path, holding, monkeypatch):
    expected, tries = evodiv.simulate(Walk(seed=1)), Counter()
    holding(lambda path: tries.update([path.name]) or tries[path.name] % 2)
    monkeypatch.setattr(files, "PATIENCE", 60)
    execute(Walk(seed=1, generations=45), tmp_path, checkpoint_interval=0)
    assert_same_tables(evodiv.resume(tmp_path, Walk, generations=95), expected)
    assert {"run.json", "checkpoint.npz", "previous.npz", "snapshots.parquet"} <= set(tries)
    assert not [*tmp_path.glob(".*"), *tmp_path.glob("*.lock"), *tmp_path.glob("parts")]


@pytest.mark.filterwarnings("ignore:Another program holds")
@pytest.mark.parametrize("name", ["run.json", "checkpoint.npz", "previous.npz"])
def test_a_file_that_is_held_over_several_saves_does_not_end_the_run(tmp_path, holding, name):
    now, refused = [0], []
    holding(lambda path: path.name == name and 20 < now[-1] < 70 and not refused.append(1))
    run = execute(
        Walk(seed=1), tmp_path, checkpoint_interval=0, on_progress=lambda p: now.append(p.now)
    )
    assert refused and run.status == "finished"
    assert_same_tables(run, evodiv.simulate(Walk(seed=1)))


def test_a_table_that_stays_open_is_named_and_nothing_is_lost(tmp_path, holding):
    held = {"snapshots.parquet"}
    holding(lambda path: path.name in held)
    with pytest.raises(RunError, match="another program keeps snapshots.parquet open.*--resume"):
        execute(Walk(seed=1), tmp_path)
    held.clear()
    assert_same_tables(evodiv.resume(tmp_path, Walk), evodiv.simulate(Walk(seed=1)))


def test_a_summary_that_is_open_in_excel_costs_only_a_warning(tmp_path, holding):
    holding(lambda path: path.name == "summary.csv")
    with pytest.warns(UserWarning, match="summary.csv is open in another program"):
        assert stroll(tmp_path, jobs=1).status == "finished"


def test_workers_are_told_to_stop_though_a_report_is_open(tmp_path, holding):
    tries = []
    with Permit.issued(tmp_path) as permit:
        holding(
            lambda path: path.name.endswith("withdrawn") and (tries.append(1) or len(tries) < 3)
        )
        permit.withdraw()
        assert permit.is_withdrawn() and len(tries) >= 3


def test_a_reader_waits_for_a_file_that_is_being_replaced(tmp_path, monkeypatch):
    stopped_run(tmp_path)
    tries, real = Counter(), Path.open

    def opened(path, *arguments, **options):
        tries[path.name] += 1
        if tries[path.name] % 2:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", opened)
    assert evodiv.load(tmp_path).status == "stopped"
    assert {"run.json", "checkpoint.npz"} <= set(tries)


@pytest.mark.parametrize("step", [3, -3600, 86_400])
@pytest.mark.parametrize("system", ["this", "windows", "macos"])
def test_a_corrected_clock_leaves_a_writer_alive(tmp_path, monkeypatch, system, step):
    """Windows moves the time of the boot, and macOS also that of each process's start."""
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    if system != "this":
        monkeypatch.setattr(lock, "_STATISTICS", tmp_path / "no such file")
    with WriterLock(tmp_path):
        boot, born, clock = psutil.boot_time(), psutil.Process().create_time(), time.time
        monkeypatch.setattr(psutil, "boot_time", lambda: boot + step)
        monkeypatch.setattr(
            psutil.Process, "create_time", lambda _: born + step * (system == "macos")
        )
        assert is_being_written(tmp_path)
        monkeypatch.setattr(time, "time", lambda: clock() + step)
        with pytest.raises(InputError, match="is being written"), WriterLock(tmp_path):
            pass


def test_a_writer_whose_machine_is_hours_behind_is_alive(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    with WriterLock(tmp_path):
        monkeypatch.setattr(lock, "_machine", lambda: "a laptop that has changed its network")
        monkeypatch.setattr(time, "time", lambda clock=time.time: clock() + 10_000)
        lock.clear_dead_claims(tmp_path)
        with pytest.raises(InputError, match="another machine"), WriterLock(tmp_path):
            pass


def test_a_drive_that_cannot_sync_takes_a_run(tmp_path, monkeypatch):
    def unsupported(_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(os, "fsync", unsupported)
    assert execute(Walk(), tmp_path).status == "finished"


def test_macos_is_asked_to_empty_the_cache_of_the_drive(tmp_path, monkeypatch):
    fcntl, asked = pytest.importorskip("fcntl"), []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: asked.append(command))
    monkeypatch.setattr(sys, "platform", "darwin")
    files.write_text(tmp_path / "file", "text")
    assert asked == [51]


def test_the_hidden_files_of_finder_and_explorer_are_ignored(tmp_path):
    stopped_run(tmp_path)
    for path in list(tmp_path.rglob("*")):
        for name in (f"._{path.name}", ".DS_Store", "Thumbs.db"):
            path.with_name(name).write_bytes(b"\0\5\x16\7")
    seed = evodiv.load(tmp_path).config["seed"]
    assert_same_tables(evodiv.resume(tmp_path, Walk), evodiv.simulate(Walk(seed=seed)))


def test_with_only_the_signals_of_windows_a_run_still_saves(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "STOP_SIGNALS", [signal.SIGINT, signal.SIGTERM])

    def press(progress):
        if progress.now == 60:
            signal.raise_signal(signal.SIGINT)

    with signals.interrupting():
        run = execute(Walk(), tmp_path, on_progress=press)
    assert (run.status, run.now, run.reason) == ("stopped", 60, "Ctrl-C")


def test_windows_calls_a_closed_pipe_an_invalid_argument(monkeypatch):
    invalid = OSError(errno.EINVAL, "Invalid argument")
    for system, expected in [("win32", True), ("linux", False)]:
        monkeypatch.setattr(sys, "platform", system)
        assert errors.is_closed_pipe(invalid) == expected
        assert not errors.is_closed_pipe(OSError(errno.EINVAL, "Invalid argument", "a:b.png"))


@pytest.mark.parametrize(
    "path, word",
    [
        (r"C:\runs\a", r"C:\runs\a"),
        (r"C:\my runs\a&b", r'"C:\my runs\a&b"'),
        ("it's $5", "'it''s $5'"),
    ],
)
def test_paths_are_quoted_for_the_shells_of_windows(monkeypatch, path, word):
    monkeypatch.setattr(sys, "platform", "win32")
    assert errors.pasteable(path) == word


STRICT = """
import sys, warnings
from evodiv.cli import main
warnings.filterwarnings("error", category=EncodingWarning, module="evodiv")
assert not main(["run", "--model", "monod", "--duration", "1", "--out", out := sys.argv[1]])
assert not main(["export", out]) and not main(["status", out])
"""


def test_no_file_is_read_or_written_in_the_code_page_of_the_system(tmp_path):
    out = tmp_path / "Größe 漢"
    strict = [sys.executable, "-X", "warn_default_encoding", "-c", STRICT, out]
    assert subprocess.run(strict, capture_output=True).returncode == 0
