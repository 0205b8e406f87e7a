import pytest
from hypothesis import HealthCheck, settings

from scipyx_methods import _kernels
from scipyx_methods._kernels import twins

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(params=["compiled", "numpy"])
def kernels(request, monkeypatch):
    """Runs a test once on each implementation of the kernels."""
    if request.param == "compiled":
        if not _kernels.COMPILED:
            pytest.skip("the extension is not built")
    else:
        for name, twin in vars(twins).items():
            if not name.startswith("_"):
                monkeypatch.setattr(_kernels.kernels, name, twin)
    return _kernels.kernels
