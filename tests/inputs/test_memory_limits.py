"""Requests that cannot fit are refused before they are tried."""

import os
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import aslinearoperator

import scipyx_methods as sx
from scipyx_methods._inputs import checks, memory

MIB = 2**20


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One with 64 MiB, and a function that writes its system files."""
    sizes = {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": 64 * MIB // 4096}
    monkeypatch.setattr(os, "sysconf", sizes.__getitem__, raising=False)
    monkeypatch.setattr(memory, "PROCESS", tmp_path / "process")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path / "groups")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def assert_limit(mebibytes):
    checks.fits_in_memory(mebibytes * MIB / 16, "This", "")
    with pytest.raises(ValueError, match=r"This needs .* memory.* Do less\."):
        checks.fits_in_memory(mebibytes * MIB / 16 + 1, "This", "Do less.")


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        ("", {}, 64),
        ("0::/a/b", {"a/b/memory.max": "max"}, 64),
        ("0::/a/b", {"a/b/memory.max": 40 * MIB, "a/memory.max": 32 * MIB}, 32),
        ("0::/a", {"other/memory.max": 32 * MIB}, 64),
        ("3:cpu,memory:/a\n0::/", {"memory/a/memory.limit_in_bytes": 32 * MIB}, 32),
        ("3:memory:/seen/from/the/host", {"memory/memory.limit_in_bytes": 32 * MIB}, 32),
        ("3:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}, 64),
    ],
)
def test_the_least_limit_counts(machine, membership, files, limit):
    machine({"process/cgroup": membership} | {f"groups/{k}": v for k, v in files.items()})
    assert_limit(limit)


@pytest.mark.parametrize(("kind", "left"), [("RLIMIT_AS", 20), ("RLIMIT_DATA", 50)])
def test_what_a_resource_limit_leaves(machine, monkeypatch, kind, left):
    resource = pytest.importorskip("resource")
    machine({"process/status": "VmSize:\t  81920 kB\nVmData:\t  51200 kB"})
    limits = {getattr(resource, kind): 100 * MIB}
    monkeypatch.setattr(resource, "getrlimit", lambda k: [limits.get(k, resource.RLIM_INFINITY)])
    assert_limit(left)


def linear_fit(A, wrap, **options):
    y = A @ np.ones(A.shape[1]) + np.cos(np.arange(A.shape[0]))
    start = np.zeros(A.shape[1])
    return sx.curve_fit(
        lambda _, *p: A @ np.array(p), None, y, start, jac=lambda *_: wrap(A), **options
    )


def tall(m, n):
    return csr_array((np.ones(m), (np.arange(m), np.arange(m) % n)))


N = 3000
REQUESTS = {
    "covariance": lambda: sx.curve_fit(pytest.fail, None, [1.0], np.ones(N)),
    "sigma": lambda: linear_fit(tall(N, 2), csr_array, sigma=np.broadcast_to(1.0, (N, N))),
    "operator": lambda: linear_fit(tall(30_000, 150), aslinearoperator),
    "constraints": lambda: sx.lbfgs(
        rosen, np.ones(N), constraints={"type": "eq", "fun": np.cumsum}
    ),
    "hess_inv": lambda: sx.lbfgs(
        np.sum, np.ones(N), jac=np.ones_like, maxiter=0
    ).hess_inv.todense(),
    "ydata": lambda: sx.curve_fit(pytest.fail, None, eye_array(N), 1),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_refused_without_allocating(machine, name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{name}.*memory"):
            REQUESTS[name]()
        assert tracemalloc.get_traced_memory()[1] < 32 * MIB
    finally:
        tracemalloc.stop()


def test_covariance_of_a_sparse_jacobian_too_tall_to_be_dense(machine):
    pcov = linear_fit(tall(45_000, 150), csr_array, absolute_sigma=True)[1]
    assert_allclose(pcov, np.eye(150) / 300, atol=1e-15)


def test_compare_spares_the_machine_a_dense_peer(machine):
    table = sx.compare(lambda x: x @ x, np.ones(N), ["BFGS"], disp=False)
    assert "memory" in table.rows[0]["note"]


@pytest.mark.parametrize("n", [24, 25])
def test_a_plain_curve_fit_is_refused_like_any_other(machine, n):
    x = np.linspace(0, 1, 500_000)
    with pytest.raises(ValueError, match="memory"):
        sx.curve_fit(lambda x, *p: p[0] * x + sum(p), x, x, np.ones(n))
