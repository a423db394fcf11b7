import pytest

from tests.fuzz.trials import gather_seeds


@pytest.fixture(scope="session")
def seeds(tmp_path_factory):
    return gather_seeds(tmp_path_factory.mktemp("seeds"))
