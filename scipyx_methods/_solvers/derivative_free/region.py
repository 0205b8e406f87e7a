"""The trust region: an ellipsoid whose axes follow the curvature, within the bounds."""

from math import inf, log
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from ..._inputs.box import Box, limits_of
from ..._kernels import kernels
from ..._kernels.quadratic import ACTIVE_SET, HELD
from ..._kernels.shift import SHIFT_ITERATION
from ..._model.decompositions import eigh, svd
from ..._model.problem.point import Point, Problem
from ..._typing import TINY, Array


class RegionThresholds(NamedTuple):
    # Each step moves the axes towards equal curvatures, by this power of their ratio and at most
    # by the factor `most_change`. They count only beyond a share of the model's slope and error.
    turn: float = 0.1
    most_change: float = 2.0
    unclear: float = 0.1
    near: float = 0.1  # a bound within this share of the region holds a variable that presses on it
    flat: float = 1e-9  # negative curvature below this share is not followed


REGION = RegionThresholds()


class Step(NamedTuple):
    x: Array
    gain: float  # that the model predicts
    length: float  # in radii


class Region:
    """The points ``centre.x + axes @ z`` with ``|z| <= 1``. A fixed variable has no axis.

    g and H are the latest model's, in z. The last `held` axes are variables that lie on a bound.
    """

    def __init__(self, problem: Problem, centre: Point, share: float, radius: float) -> None:
        """The first axes are this share of each variable's size, unless a `radius` is given."""
        self.problem, self.centre, self.start = problem, centre, centre.x
        lower, upper = limits_of(problem.box, problem.n)
        self.movable, self.widths = np.flatnonzero(lower < upper), upper - lower
        sizes, self.first_radius = np.maximum(np.abs(centre.x), np.abs(problem.origin)), radius
        sizes = np.full_like(sizes, radius / share) if radius else sizes
        self.first_sizes = np.minimum(np.where(sizes > TINY, sizes, 1.0), self.widths)
        self.axes = np.diag(share * self.first_sizes)[:, self.movable]
        self.n, self.held = self.movable.size, 0
        self.g, self.H = np.zeros(self.n), np.zeros((self.n, self.n))
        self.log_radius = 0.0  # the mean over the axes, from the start

    @property
    def is_held(self) -> Array:
        return np.arange(self.n) >= self.n - self.held

    def offsets(self, X: Array) -> Array:
        """The z of each row."""
        moves = X - self.centre.x
        if self.n == self.problem.n:
            return dgesv(self.axes, moves.T)[2].T
        return dgesv(self.axes[self.movable], moves[:, self.movable].T)[2].T

    def at(self, z: Array) -> Array:
        x, room = self.centre.x + self.axes @ z, self.problem.room(self.centre)
        return x if room is None else room.clip(x)

    def reached(self, z: Array) -> float:
        """The share of a move that the bounds allow."""
        if self.problem.box is None:
            return 1.0
        return float(self.offsets(self.at(z)[None])[0].dot(z) / z.dot(z))

    def derivatives(self) -> tuple[Array, Array]:
        """The model's gradient and Hessian in x."""
        to_z = np.zeros((self.n, self.problem.n))
        to_z[:, self.movable] = dgesv(self.axes[self.movable], np.eye(self.n))[2]
        return self.g @ to_z, to_z.T @ self.H @ to_z

    def move_to(self, centre: Point) -> None:
        self.g = self.g + self.H @ self.offsets(centre.x[None])[0]
        self.centre = centre

    def longest(self, directions: Array | None = None, least: float = 1.0) -> Array:
        """The multiple of each axis, or of each direction in z, that is as long as x is large.

        A small x may only be near zero, so it counts as `least` where f hardly varies.
        """
        travel = np.abs(self.centre.x - self.start)
        sizes = np.minimum(np.maximum(np.maximum(self.first_sizes, least), travel), self.widths)
        moves = self.axes if directions is None else self.axes @ directions
        return 1 / np.sqrt(np.square(moves / (sizes[:, None] + TINY)).sum(axis=0))

    def ulps(self) -> Array:
        """The length of each axis, in roundings of x."""
        return np.abs(self.axes / np.spacing(np.abs(self.centre.x) + TINY)[:, None]).max(axis=0)

    def stretch(self, factors: Array | float) -> None:
        factors = np.broadcast_to(factors, self.n)
        self.axes, self.g = self.axes * factors, self.g * factors
        self.H = self.H * factors * factors[:, None]
        self.log_radius += float(np.log(factors).sum()) / self.n

    def align(self) -> None:
        """Turn to the principal axes of the model, on the face of the box that x is held on."""
        pressed = np.empty(0, np.intp)
        if (box := self.problem.box) is not None:
            x, g = self.centre.x, self.derivatives()[0]
            gaps = np.where(g > 0, x - box.lower, np.where(g < 0, box.upper - x, inf))
            near = gaps < REGION.near * np.abs(self.axes).max(axis=1)
            pressed = np.flatnonzero(near[self.movable])
        self.held, free = pressed.size, self.n - pressed.size
        if not self.held:
            turn = eigh(self.H)[1]
        else:
            square = self.axes[self.movable]
            rows = square[pressed] / np.abs(square[pressed]).max(axis=1)[:, None]
            face, own = svd(rows)[2][self.held :].T, dgesv(square, np.eye(self.n)[:, pressed])[2]
            turn = np.c_[face @ eigh(face.T @ self.H @ face)[1], own / np.linalg.norm(own, axis=0)]
        self.axes, self.g, self.H = self.axes @ turn, self.g @ turn, turn.T @ self.H @ turn
        if self.held:  # exactly, so that rounding takes no variable off its bound
            rows = self.movable[pressed]
            lengths = np.abs(self.axes[rows, free:].diagonal())
            self.axes[rows], self.axes[:, free:] = 0, 0
            self.axes[rows, free + np.arange(self.held)] = lengths

    def resize(self, factor: float, error: float, least_change: float, widen: bool) -> bool:
        """By about this factor, but the model must vary by `least_change` along each axis.

        Shorter axes are lengthened if `widen`. False if that has kept the region from shrinking.
        """
        self.align()
        slopes, bends = np.abs(self.g), np.abs(self.H.diagonal())
        slope = kernels.norm(slopes[: self.n - self.held]) if self.held < self.n else 0.0
        logs = np.log(bends + REGION.unclear * (slope + error) + TINY)
        most = log(REGION.most_change)
        logs = np.minimum(np.maximum(REGION.turn * (logs.sum() / self.n - logs), -most), most)
        factors = factor * np.exp(logs - logs.sum() / self.n)
        floor = 2 * least_change / (slopes + np.hypot(slopes, np.sqrt(2 * bends * least_change)))
        factors = np.minimum(factors, self.longest(least=0.0) * max(factor, 1.0))
        widest = np.minimum(self.longest(), REGION.most_change) if widen else min(factor * 2, 1.0)
        before = self.log_radius
        self.stretch(np.maximum(factors, np.fmin(floor, widest)))
        return self.log_radius - before <= log(factor) / 2

    def step(self, radius: float = 1.0) -> Step:
        """To the model's least value within this many radii."""
        H, z, x = self.H, np.zeros(self.n), self.centre.x
        largest, length, gain = kernels.max_abs(H.ravel()), 0.0, 0.0
        if largest or self.g.any():
            rtol, factor = SHIFT_ITERATION.rough_rtol, np.empty_like(H)
            _, length, gain = kernels.dense_shift(H, largest, self.g, radius, 0, 0, rtol, factor, z)
        end, room = x + self.axes @ z, self.problem.room(self.centre)
        if room is None or room.holds(end):
            return Step(end, gain, length)
        return self._step_within(room, radius / self.n**0.25)

    def _step_within(self, room: Box, side: float) -> Step:
        """In a cube that lies between the ones within and around the ball."""
        n, m, x = self.n, self.problem.n, self.centre.x
        lower, upper = np.full(n + m, -inf), np.full(n + m, inf)
        lower[n:], upper[n:] = room.lower - x, room.upper - x
        z, state, none = np.empty(n), np.zeros(n + m, np.intp), np.zeros(m)
        value, length, *_ = kernels.quadratic_step(
            self.H, self.g, np.ascontiguousarray(self.axes), lower, upper, none + inf, none,
            none[:n], np.ones(n), side, ACTIVE_SET.least_sine, REGION.flat, state, z,
            np.empty(n + m), np.empty((n, n)),
        )  # fmt: skip
        end = np.where(state[n:] == HELD, room.upper, room.clip(x + self.axes @ z))
        return Step(np.where(state[n:] == -HELD, room.lower, end), -value, length * n**0.25)
