"""A bundle method in a box-shaped trust region (Schramm and Zowe, 1992).

The model of f is the greatest of its linearisations at points nearby, the *cuts*. Its least value
in the region, within the bounds and the linearised constraints, is near f only if a short vector
lies in the convex hull of those gradients and the normals. That is the test of Lewis and Overton
(2013), and for a convex f it bounds what is left to gain in the region.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from math import inf
from typing import NamedTuple

import numpy as np

from ..._kernels import kernels
from ..._kernels.quadratic import ACTIVE_SET
from ..._model.decompositions import svd
from ..._model.differences.stencil import displaced, one_sided, quotient, spacing
from ..._model.differences.thresholds import FEWEST_ULPS
from ..._model.problem.objective import Objective
from ..._model.problem.point import Point, Problem
from ..._typing import TINY, Array
from ..constraints.nlp import NLP
from ..stopping.kink import kink_reach
from ..stopping.lengths import reach
from ..stopping.probing.probes import PROBE, Probes
from ..stopping.thresholds import KINK, MARGIN


class BundleThresholds(NamedTuple):
    # Trials lie on kinks, so gradients are taken this share of the radius away, with differences
    # that are the second share of it long.
    jitter: float = 1e-2
    difference: float = 1e-5
    misfit: float = 1e-3  # share of its change, by which f may miss a cut across those
    kept_radii: float = 30.0  # beyond which a cut is dropped, as f need not be convex
    cuts_per_variable: int = 8  # that are kept at most, besides `spare_cuts`
    spare_cuts: int = 20
    longest_length: float = 1e6  # times its reach, for a variable that f hardly feels
    # New axes are chosen if f changes this many times faster along one direction than along
    # another, as it does where the variables are nearly redundant. The next bounds their lengths.
    skewed: float = 300.0
    longest_axis: float = 1e4
    felt: float = 1e-2  # share of its reach, over which a variable on a plateau leaves f level
    penalty: float = 1e2  # of a violation, over the slope of f, for rows and f of equal ranges
    corrections: int = 3  # of a trial, for the curvature of the rows


BUNDLE = BundleThresholds()


@dataclass(slots=True)
class Cut:
    x: Array
    f: float
    g: Array  # along the axes


@dataclass(slots=True)
class ModelStep:
    s: Array
    reduction: float  # that it predicts in the merit
    multipliers: Array


class Bundle:
    """The cuts around a centre. `problem` is the `objective` itself, or it with constraints."""

    def __init__(self, problem: Problem, objective: Objective, centre: Point) -> None:
        self.problem, self.nlp = problem, problem if isinstance(problem, NLP) else None
        self.objective = objective
        self.cuts: list[Cut] = []
        self.seen: list[Array] = []  # the latest gradients, far or near
        self.axes = self.to_axes = np.eye(problem.n)  # of the region, as columns; their inverse
        self.may_turn = self.nlp is None and problem.box is None
        self.turned = False  # whether they are other than the variables
        self.slopes = np.zeros(problem.n)  # the steepest seen along each
        self.variation = 0.0  # of f, over the sizes of the variables
        self.random = np.random.default_rng(0)
        self.A = np.empty((0, problem.n))
        self.first_reach = kink_reach(objective, problem, centre)
        self.move_to(centre, curved=True)

    def move_to(self, centre: Point, curved: bool) -> None:
        """The Jacobian of the rows is renewed only if they have been seen to be `curved`."""
        self.centre = centre
        self.reach = np.maximum(reach(self.problem, centre, None), self.first_reach)
        self.sizes = np.maximum(self.problem.travel(centre), np.minimum(abs(centre.x), self.reach))
        if self.nlp is not None and curved:
            self.A = self.nlp.constraints.jacobian(centre.x, dense=True)

    def lengths(self, size: float) -> Array:
        """Long enough for a move along each axis to change f by `size`, whatever its unit."""
        needed = size / (self.slopes + TINY)
        if self.turned:
            return np.where(self.slopes > 0, np.minimum(needed, BUNDLE.longest_axis), 1.0)
        known = np.clip(needed, self.sizes, BUNDLE.longest_length * self.reach)
        return np.where((self.slopes > 0) & (known > 0), known, self.reach)

    def turn_axes(self, lengths: Array) -> bool:
        """To the singular vectors of the gradients, if those show a narrow valley.

        Its floor is lost in the errors of differences across it, and leaves any box at once.
        """
        if not self.may_turn or len(self.seen) < lengths.size:
            return False
        G = np.array(self.seen) * lengths
        sigma, rows = svd(G, full_matrices=False)[1:]
        if not sigma[0] > BUNDLE.skewed * sigma[-1]:
            return False
        self.axes = self.axes * lengths @ rows.T
        self.to_axes = rows / lengths @ self.to_axes
        self.slopes, self.turned = np.abs(G @ rows.T).max(axis=0), True
        self.cuts, self.seen = [], []
        return True

    def corner(self, box: Array) -> Array:
        return self.centre.x + self.axes @ (box * self.random.choice([-1.0, 1.0], box.size))

    def add_cut(self, x: Array, box: Array) -> bool:
        """From a random point near x. `box` has the half widths of the region."""
        objective, jitter = self.objective, BUNDLE.jitter * self.random.uniform(-1, 1, x.size)
        bounds = self.problem.box
        x = one_sided(x if bounds is None else bounds.clip(x), self.axes @ (jitter * box), bounds)
        with objective.fun.excursion:
            f, (moves, points) = objective.value(x), self._stencil(x, BUNDLE.difference * box)
            if objective.exact:
                g = objective.gradient_at(x) @ self.axes
            else:
                g = quotient(np.array(objective.fun.many(points)) - f, moves)
            # Noise, a wrong gradient or a kink within the differences would give a false cut.
            middle = x + self.axes @ moves / 2
            offsets = self.to_axes @ (middle - x)
            misfit = abs(objective.value(middle) - f - g.dot(offsets))
        signal = np.maximum(np.abs(g), self.slopes).dot(np.abs(offsets))
        if not misfit <= BUNDLE.misfit * signal + FEWEST_ULPS * objective.eps * abs(f) < inf:
            return False
        self.slopes = np.maximum(self.slopes, np.abs(g))
        if not self.turned:
            # A start on kinks at zero has no sizes.
            unsized = self.slopes.dot(self.sizes) <= KINK.near_zero**2 * abs(f)
            self.variation = float(self.slopes.dot(self.reach if unsized else self.sizes))
        older = 1 - BUNDLE.spare_cuts - BUNDLE.cuts_per_variable * x.size
        self.cuts, self.seen = [*self.cuts[older:], Cut(x, f, g)], [*self.seen[older:], g]
        return True

    def _stencil(self, x: Array, steps: Array) -> tuple[Array, Iterable[Array]]:
        """The moves along the axes for a gradient by differences, and the points they lead to."""
        steps = np.maximum(steps, FEWEST_ULPS * (np.abs(self.to_axes) @ spacing(x)))
        if self.turned:
            return steps, (x + move for move in (self.axes * steps).T)
        to = one_sided(x, steps, self.problem.box)
        return to - x, displaced(x, to, range(x.size))

    def _offsets(self) -> Array:
        """From each cut to the centre, along the axes."""
        moves = self.centre.x - np.reshape([cut.x for cut in self.cuts], (-1, self.problem.n))
        return moves @ self.to_axes.T if self.turned else moves

    def drop_far_cuts(self, box: Array) -> None:
        near = np.abs(self._offsets() / box).max(axis=1) <= BUNDLE.kept_radii
        self.cuts = list(compress(self.cuts, near))

    def off_plateau(self, gain: float) -> Point | None:
        """A point lower by this gain, far along a variable that f hardly feels here."""
        if self.nlp is not None:
            return None
        probes = Probes(self.problem, self.centre, gain / MARGIN.clear_fall, 0.0)
        for step in np.diag(self.reach):
            if min(abs(probes.change(way * BUNDLE.felt * step)) for way in (1, -1)) <= gain:
                probes.seek(step, PROBE.nearby)
        return probes.lower()

    def _penalties(self, box: Array) -> Array:
        return BUNDLE.penalty * float(self.slopes.dot(box)) / (np.abs(self.A) @ box + TINY)

    def _excess(self, point: Point) -> Array:
        """The violations, beyond their rounding."""
        if self.nlp is None:
            return np.empty(0)
        return np.maximum(point.data.violation - self._rounding(), 0.0)

    def _rounding(self) -> Array:
        return FEWEST_ULPS * (
            np.abs(self.A) @ spacing(np.maximum(np.abs(self.centre.x), self.reach))
        )

    def fall_to(self, trial: Point, box: Array) -> float:
        """In the l1 merit function."""
        if trial.f == inf:
            return -inf
        met = self._excess(self.centre) - self._excess(trial)
        return self.centre.f - trial.f + float(self._penalties(box).dot(met))

    def is_feasible(self, share: float) -> bool:
        """Whether moving the variables by this share of their reach could meet the rows."""
        return bool((self._excess(self.centre) <= share * (np.abs(self.A) @ self.reach)).all())

    def step(self, box: Array, errors: Array | float = 0.0) -> ModelStep:
        """A linear programme in the step and the model's value. The rows are off by `errors`."""
        centre, n, k, m = self.centre, box.size, len(self.cuts), len(self.A)
        G = np.array([cut.g for cut in self.cuts])
        # The linearisation errors are taken as positive, in case f is not convex.
        falls = centre.f - np.array([cut.f for cut in self.cuts])
        gaps = np.abs(falls - np.einsum("ij,ij->i", G, self._offsets()))
        bounds, height = self.problem.box, 2 * float((np.abs(G) @ box).max() + gaps.min()) + TINY
        lower, upper = np.full(n + 1 + k + m, -inf), np.full(n + 1 + k + m, inf)
        if bounds is not None:
            lower[:n], upper[:n] = bounds.lower - centre.x, bounds.upper - centre.x
        upper[n + 1 : n + 1 + k] = gaps
        if self.nlp is not None:
            values, limits = centre.data.c + errors, self.nlp.limits
            lower[n + 1 + k :], upper[n + 1 + k :] = limits.lower - values, limits.upper - values
        rows = np.block([[G, -np.ones((k, 1))], [self.A, np.zeros((m, 1))]])
        penalties = self._penalties(box)
        s, y, state = np.empty(n + 1), np.empty(lower.size), np.zeros(lower.size, np.intp)
        weights, noise = np.r_[np.full(k, inf), penalties], np.r_[np.zeros(k), self._rounding()]
        flat, value = np.zeros((n + 1, n + 1)), np.r_[np.zeros(n), 1.0]
        kernels.quadratic_step(
            flat, value, rows, lower, upper, weights, noise, 0 * value, np.r_[box, height], 1.0,
            ACTIVE_SET.least_sine, 1.0, state, s, y, np.empty_like(flat),
        )  # fmt: skip
        s, change = s[:n], self.A @ s[:n]
        left = np.maximum(lower[n + 1 + k :] - change, change - upper[n + 1 + k :])
        met = self._excess(centre) - np.maximum(left - self._rounding(), 0.0)
        reduction = float(penalties.dot(met) - (G @ s - gaps).max())
        return ModelStep(self.axes @ s, reduction, y[n + 1 + k :])

    def trial(self, step: ModelStep, box: Array) -> tuple[Point | None, bool]:
        """The end of a step, brought back onto the rows, and whether those are curved."""
        problem, centre, curved = self.problem, self.centre, False
        point = problem.moved(centre, step.s)
        for _ in range(0 if self.nlp is None else BUNDLE.corrections):
            if point is None or point.f == inf:
                break
            errors = point.data.c - centre.data.c - self.A @ (point.x - centre.x)
            curved = curved or bool(
                (np.abs(errors) > BUNDLE.difference * (np.abs(self.A) @ box)).any()
            )
            if not self._excess(point).any():
                break
            point = problem.moved(centre, self.step(box, errors).s)
        return point, curved
