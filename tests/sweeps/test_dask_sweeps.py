"""A real scheduler and real worker processes, on loopback."""

import socket
import subprocess
from concurrent.futures import Future, ThreadPoolExecutor
from unittest import mock

import pytest

from evodiv.errors import InputError, RunError
from evodiv.running.loop import execute
from evodiv.storage.record import read_record
from evodiv.sweeps import dask
from evodiv.sweeps.work import Permit, Task
from tests.sweeps import walks
from tests.sweeps.walks import Stroll, saved_runs, statuses, stroll, wait_until

distributed = pytest.importorskip("distributed")
LOOPBACK = "127.0.0.1"


@pytest.fixture
def cluster():
    options = {"host": LOOPBACK, "protocol": "tcp://", "dashboard_address": f"{LOOPBACK}:0"}
    with distributed.LocalCluster(
        n_workers=0, scheduler_kwargs={"dashboard": False}, **options
    ) as cluster:
        yield cluster


@pytest.fixture
def workers(cluster, tmp_path):
    command = ["-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", LOOPBACK]
    command += ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path / "scratch"]
    command += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    started = [walks.start(tmp_path / "gate", *command, stderr=subprocess.DEVNULL) for _ in "ab"]
    try:
        wait_until(lambda: len(cluster.scheduler.workers) == 2)
        yield started
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_killing_a_worker_in_mid_run_changes_nothing(cluster, workers, undisturbed, tmp_path):
    out, options = tmp_path / "out", {"scheduler": cluster.scheduler_address}
    with ThreadPoolExecutor(1) as thread:
        going = thread.submit(stroll, out, checkpoint_interval=0, max_time=200, **options)
        wait_until(lambda: len(saved_runs(out, at_least=40)) == 2)
        [claim] = out.glob(f"runs/*/writer-*-{workers[0].pid}-*.lock")
        workers[0].kill()
        workers[0].wait()
        assert read_record(claim.parent).now == 40
        (tmp_path / "gate").touch()
        walks.assert_same_sweeps(going.result(), undisturbed)

    (tmp_path / "gate").unlink()
    stopped = stroll(tmp_path / "stopped", max_time=2, **options)
    assert stopped.status == "stopped"
    assert {run.reason for run in stopped.runs()} <= {"a request to stop"}
    (tmp_path / "gate").touch()
    wait_until(lambda: "running" not in statuses(stopped.path) and not cluster.scheduler.tasks)
    walks.assert_same_sweeps(stroll(stopped.path, **options), undisturbed)


def test_losing_the_scheduler_is_reported(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(dask, "_CONNECT_SECONDS", 2)
    with ThreadPoolExecutor(1) as thread:
        going = thread.submit(stroll, tmp_path, scheduler=cluster.scheduler_address, max_time=100)
        wait_until(lambda: len(cluster.scheduler.tasks) == 3)
        cluster.close()
        with pytest.raises(RunError, match="scheduler went away"):
            going.result()
    assert statuses(tmp_path) == ["pending"] * 3


def test_an_address_where_nobody_listens_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(dask, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            stroll(tmp_path / "out", scheduler=f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}")
    assert not (tmp_path / "out").exists()


def test_a_worker_that_cannot_see_the_folder_writes_nothing(tmp_path):
    unseen = tmp_path / "unseen"
    cause = Permit(unseen / "permit").carry_out(Task(unseen, "rep-1", Stroll(seed=1), 30))
    assert "Use a folder that all workers share" in cause
    assert not unseen.exists()


def test_a_run_outlives_any_number_of_workers(cluster, undisturbed, tmp_path):
    """Each retires in mid-run, long before a save is due."""
    out = tmp_path / "out"
    with ThreadPoolExecutor(1) as thread, distributed.Client(cluster) as client:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(walks.GATE, str(tmp_path / "gate"))
            going = thread.submit(stroll, out, scheduler=cluster.scheduler_address, max_time=100)

            async def hire():
                options = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "nthreads": 3}
                return await distributed.Worker(cluster.scheduler_address, **options)

            for _ in range(5):
                worker = cluster.sync(hire)
                wait_until(lambda: len(list(out.glob("runs/*/*.lock"))) == 3)
                wait_until(lambda: len(saved_runs(out)) == 3)
                client.retire_workers([worker.address])
                wait_until(lambda: statuses(out) == ["stopped"] * 3)
        worker = cluster.sync(hire)
        result = going.result()
        cluster.sync(worker.close)
    walks.assert_same_sweeps(result, undisturbed)


def test_a_run_is_handed_in_again_until_deaths_bring_no_progress(tmp_path):
    workers = dask.DaskWorkers(mock.Mock(), Permit(tmp_path))
    task, lost = Task(tmp_path, "rep-1", Stroll(seed=1), 30), Future()
    lost.set_exception(distributed.KilledWorker("run", None, 3))
    for length in range(10, 100, 10):
        execute(Stroll(seed=1, generations=length), tmp_path / "runs/rep-1")
        assert workers.again(task, lost) == task
    assert [bool(workers.again(task, lost)) for _ in range(3)] == [True, True, False]
