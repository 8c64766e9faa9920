import pytest

from gpformula.errors import SamplingError
from gpformula.samplers.nuts.engines.cmdstan import CmdStanEngine
from tests.engines.support import make_engine


@pytest.fixture(scope="session")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("compiled")


@pytest.fixture
def cmdstan(cache):
    engine = CmdStanEngine(cache)
    try:
        engine.check()
    except SamplingError:
        pytest.skip("needs a real CmdStan, and none was found (set CMDSTAN)")
    return engine


@pytest.fixture(params=["stanli", "cmdstan"])
def backend(request):
    if request.param == "cmdstan":
        request.getfixturevalue("cmdstan")
    return request.param


@pytest.fixture
def engine(backend, cache):
    return make_engine(backend, cache)
