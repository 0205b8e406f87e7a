"""`multistart` on functions whose minima are known."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import scipyx_methods as sx

BOX = [(-5, 5)] * 2
HIMMELBLAU = [(-3.779310, -3.283186), (-2.805118, 3.131313), (3, 2), (3.584428, -1.848127)]


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def camel(p):
    x, y = p
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def places(result):
    return sorted(tuple(each["x"]) for each in result.minima)


@pytest.mark.parametrize(
    "given",
    [
        {"bounds": BOX},
        {"x0": [1, 1]},
        {"bounds": BOX, "method": sx.cubic_newton},
        {"bounds": BOX, "method": "L-BFGS-B"},
    ],
)
def test_the_four_minima_of_himmelblau(given):
    calls = []
    result = sx.multistart(lambda x: calls.append(x) or himmelblau(x), starts=30, **given)
    assert_allclose(places(result), HIMMELBLAU, atol=1e-5)
    assert result.success and sum(each["count"] for each in result.minima) == 30
    assert result.nfev == len(calls) and (calls[-1] == result.x).all()


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e4)])
def test_the_six_minima_of_the_camel(unit, origin):
    bounds = origin + unit * np.array([(-2, 2), (-1.2, 1.2)])
    result = sx.multistart(lambda x: camel((x - origin) / unit), bounds=bounds, starts=150)
    values = np.repeat([-1.0316284535, -0.2154638244, 2.1042503103], 2)
    assert_allclose([each["fun"] for each in result.minima], values, rtol=1e-9)


def test_a_level_valley_is_one_minimum_and_a_row_of_equal_ones_is_not():
    assert len(sx.multistart(lambda x: (x[0] + x[1] - 1) ** 2 + 3, bounds=BOX).minima) == 1
    result = sx.multistart(lambda x: -np.cos(x[0]), starts=[-6, 0.5, 6, 7])
    assert_allclose(places(result), [[-2 * np.pi], [0], [2 * np.pi]], atol=1e-6)


def test_minima_on_a_circle_are_apart_though_f_is_lower_between():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    result = sx.multistart(lambda x: x[0] ** 2 + 2 * x[1] ** 2, bounds=BOX, constraints=circle)
    assert_allclose(places(result), [(-1, 0), (1, 0)], atol=1e-6)


def test_a_start_that_fails_loses_only_its_run():
    def fun(x):
        if x[0] < 0:
            raise RuntimeError("no model here")
        return himmelblau(x)

    assert_allclose(places(sx.multistart(fun, [-1, 1], bounds=BOX)), HIMMELBLAU[2:], atol=1e-5)
    with pytest.raises(RuntimeError, match="no model here"):
        sx.multistart(fun, bounds=[(-2, -1), (0, 1)])


def test_a_lower_run_that_did_not_converge_is_no_success():
    result = sx.multistart(lambda x: x[0] ** 3 - 3 * x[0], starts=[2, -3])
    assert result.status == sx.Status.UNBOUNDED
    assert_allclose(places(result), [[1]], atol=1e-6)


def test_workers_change_nothing():
    distributed = pytest.importorskip("distributed")
    serial = sx.multistart(camel, bounds=BOX, starts=8)
    client = distributed.Client(processes=False, n_workers=1, dashboard_address=None)
    with client, ThreadPoolExecutor(2) as threads:
        for workers in (2, threads, map, client.get_executor()):
            result = sx.multistart(camel, bounds=BOX, starts=8, workers=workers)
            assert_equal([result.minima, result.nfev], [serial.minima, serial.nfev])


def test_an_interrupt_keeps_the_runs_so_far(capsys):
    calls = []

    def fun(x):
        if len(calls) == 400:
            raise KeyboardInterrupt
        return calls.append(x) or himmelblau(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        sx.multistart(fun, bounds=BOX, progress=True)
    partial = caught.value.partial_result
    assert not partial.success and partial.fun < 1e-8 and 1 < len(partial.minima) <= 4
    assert partial.nfev == 401 and "/20" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "needs x0, bounds"),
        ({"bounds": [(0, None), (0, 1)]}, "Without x0, bounds must be finite"),
        ({"bounds": BOX, "starts": 0}, "starts must be a whole number"),
        ({"x0": [1, 1], "starts": np.ones((4, 3))}, "starts must have a row like x0"),
        ({"x0": [1, 1], "maxiter": -1}, "maxiter"),
    ],
)
def test_bad_input_is_named(given, words):
    with pytest.raises(ValueError, match=words):
        sx.multistart(himmelblau, **given)


@pytest.mark.parametrize("loose", [{"tol": 1e-2}, {"method": "Nelder-Mead"}, {"method": "SLSQP"}])
def test_runs_that_stop_short_are_not_listed_as_other_minima(loose):
    assert_allclose(places(sx.multistart(himmelblau, bounds=BOX, **loose)), HIMMELBLAU, atol=0.02)


def test_a_minimum_at_a_kink_is_not_run_again():
    result = sx.multistart(lambda x: abs(x[0] ** 2 - 1) + abs(x[1]), bounds=BOX, starts=8)
    assert_allclose(places(result), [(-1, 0), (1, 0)], atol=1e-4)
    assert result.nfev < 8 * 1000
