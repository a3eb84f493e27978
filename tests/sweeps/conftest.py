import pytest

from tests.sweeps.walks import stroll


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        return stroll(tmp_path_factory.mktemp("undisturbed"), jobs=1)
