"""Settings shared by the whole suite."""

import os
import pickle
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).parent.parent


class ThreadWorker:
    def __init__(self, permit):
        self.carry_out = lambda task: permit.carry_out(pickle.loads(pickle.dumps(task)))
        self.kill = self.close = lambda: None


@pytest.fixture(scope="module")
def workers_in_process():
    """Spares tests that only need a sweep's results the seconds that a new process takes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("evodiv.sweeps.local._Worker", ThreadWorker)
        yield


def pytest_runtest_setup(item):
    if item.get_closest_marker("posix") and os.name != "posix":
        pytest.skip("needs the signals or the shell of POSIX")
