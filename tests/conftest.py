import pytest
from hypothesis import HealthCheck, settings

from scipyx_methods import _kernels
from scipyx_methods._kernels import twins
from scipyx_methods._routine.fit import curves
from scipyx_methods._routine.fit.run import engine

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
    """Runs a test once with the extensions, and once as if there were none."""
    if request.param == "compiled":
        if not _kernels.COMPILED:
            pytest.skip("the extension is not built")
    else:
        monkeypatch.setattr(_kernels, "COMPILED", False)
        for name in "fit_curve", "fit_curves", "fit_residuals":
            monkeypatch.setattr(engine, name, getattr(curves, name))
        for name, twin in vars(twins).items():
            if not name.startswith("_"):
                monkeypatch.setattr(_kernels.kernels, name, twin)
    return _kernels.kernels
