"""What goes wrong in parallel evaluation reaches the caller, and promptly."""

import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import scipyx_methods as sx
from scipyx_methods._inputs.workers import Call, Workers

# Python warns that forking with threads is risky.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def square(x, *unused):
    return x @ x


def exhausted(x):
    raise StopIteration("no more data")


@pytest.mark.parametrize("solve", [sx.bfgs, sx.least_squares])
@pytest.mark.parametrize(("fun", "args"), [(lambda x: x @ x, ()), (square, (threading.Lock(),))])
def test_what_cannot_be_pickled_is_refused(solve, fun, args):
    with ProcessPoolExecutor(1) as pool:
        for workers in (2, pool, pool.map):
            with pytest.raises(TypeError, match=r"workers.*pickled"):
                solve(fun, [1.0, 2.0], args=args, workers=workers)


def test_nothing_is_pickled_for_threads_or_one_worker():
    with ThreadPoolExecutor(2) as pool:
        for workers in (pool, pool.map, np.int64(1)):
            assert sx.bfgs(lambda x: x @ x, [1.0, 2.0], workers=workers).success


def test_stop_iteration_passes_through_every_map():
    with ThreadPoolExecutor(2) as pool:
        for workers in map(Workers, (map, pool, 2)):
            with pytest.raises(StopIteration, match="no more data"):
                workers.map(Call(exhausted, ()), [np.ones(1)] * 3)
            workers.close()
