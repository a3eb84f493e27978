"""One writer to a folder; a dead one does not block it."""

import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import evodiv
from evodiv.errors import InputError, RunError
from evodiv.running.loop import execute
from evodiv.storage import lock
from evodiv.storage.lock import WriterLock, is_being_written
from tests.toy_model import Walk, stopped_run


def test_a_second_writer_is_refused_and_changes_nothing(tmp_path):
    stopped_run(tmp_path)
    record = (tmp_path / "run.json").read_bytes()
    with WriterLock(tmp_path), pytest.raises(InputError, match=f"by process {os.getpid()}"):
        evodiv.resume(tmp_path, Walk, generations=200)
    assert (tmp_path / "run.json").read_bytes() == record
    assert evodiv.resume(tmp_path, Walk).status == "finished"


def test_of_simultaneous_rivals_at_most_one_writes(tmp_path):
    start, inside, crowds = threading.Barrier(6), [], []

    def compete(_):
        start.wait()
        try:
            with WriterLock(tmp_path):
                inside.append(1)
                time.sleep(0.05)
                crowds.append(len(inside))
                inside.pop()
        except InputError:
            pass

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(compete, range(6)))
    assert set(crowds) == {1}


def test_a_reused_process_id_does_not_block(tmp_path):
    with WriterLock(tmp_path):
        (claim,) = tmp_path.iterdir()
    fields = claim.name.split("-")
    fields[3] = str(int(fields[3]) + 100)
    (tmp_path / "-".join(fields)).touch()
    with WriterLock(tmp_path):
        assert len(list(tmp_path.iterdir())) == 1


def test_a_writer_on_another_machine_blocks_while_its_heart_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    with WriterLock(tmp_path):
        monkeypatch.setattr(lock, "_machine", lambda: "other")
        assert is_being_written(tmp_path)
        with pytest.raises(InputError, match="on another machine"), WriterLock(tmp_path):
            pass


def test_a_silent_claim_from_elsewhere_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    (original := tmp_path / "original").mkdir()
    with WriterLock(original):
        copy = shutil.copytree(original, tmp_path / "copy")
        (copy / "writer-other-1-1-place-token.lock").touch()
        with WriterLock(copy):
            assert len(list(copy.iterdir())) == 1


def test_a_writer_that_lost_its_claim_writes_no_more(tmp_path):
    def take_over(progress):
        if progress.now == 60:
            next(tmp_path.glob("*.lock")).unlink()

    with pytest.raises(RunError, match="taken over"):
        execute(Walk(), tmp_path, checkpoint_interval=0, on_progress=take_over)
    assert evodiv.load(tmp_path).now == 40
