"""Follows the iterates of a scalar objective, for signs of the end or of trouble."""

from math import frexp, inf, ldexp
from typing import NamedTuple

import numpy as np

from ...._kernels import kernels
from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._model.problem.thresholds import HORIZON
from ...._outcome import Outcome, Reached
from ...._typing import EPS
from ...steps.thresholds import LINE_SEARCH
from ..progress import Sign
from ..thresholds import ESTIMATE, OBJECTIVE_PROGRESS, STALL, UNBOUNDED_RUN


class PlateauStallThresholds(NamedTuple):
    """Where f tends to a limit as x runs away, the steps keep their length and gain ever less."""

    fall: float = 1e-6  # share of f and of its total fall, below which a step gains next to nothing
    # Near a regular minimiser the fall goes as the square of the step. These two rule that out.
    step_ratio: float = 0.85
    fall_ratio: float = 0.6
    steps: int = 3  # in a row, as one or two may be chance


PLATEAU_STALL = PlateauStallThresholds()


class ObjectiveProgress:
    def __init__(self, objective: Objective, patience: int) -> None:
        self.objective, self.patience = objective, patience
        self.lowest_f = self.lowest_g = self.g_norm = self.earlier_g = inf
        self.iterations = self.idle = self.struggles = 0
        # The mean fall in a step over the last window, and over the second half of the run.
        self.recent_fall = self.mean_fall = self.f_lately = self.f_halfway = inf
        self.rose = False  # whether f has in this window, so that it may set no record for long
        self.level_steps, self.on_plateau = 0, (0.0, inf)  # with the last fall and step there
        self.trials = objective.trials
        self.travel = self.last_fall = 0.0
        self.first_scale = 0.0  # of f: its first value and its first fall
        self.checkpoint = UNBOUNDED_RUN.first_checkpoint
        self.marched = inf, inf  # the travel and g at the last checkpoint

    def resume(self, outcome: Outcome[Reached]) -> None:
        """Count the steps of a routine stage, but for the last, which is about to be noted."""
        assert outcome.previous is not None and outcome.learnt is not None
        self.iterations, self.g_norm = outcome.counts.nit - 1, outcome.previous.optimality
        self.first_scale = outcome.learnt.first_scale
        self.checkpoint = max(self.checkpoint, 2 ** self.iterations.bit_length())

    def note(self, point: Point, previous: Point | None, g_norm: float) -> None:
        self.earlier_g, self.g_norm = self.g_norm, g_norm
        if previous is not None:
            self.iterations += 1
            self.travel = kernels.max_distance(point.x, self.objective.origin)
            self.last_fall = abs(previous.f - point.f)
            self.first_scale = self.first_scale or abs(previous.f) + self.last_fall
            self._note_grain(point, previous)
            self.rose = self.rose or point.f > previous.f
            if self.ends_window:
                self._note_pace()

    def _note_grain(self, point: Point, previous: Point) -> None:
        """As ``1 - fidelity`` falls, its values come to be whole multiples of the rounding of 1."""
        objective, size = self.objective, abs(point.f)
        if 0 < size < (fall := objective.fall(point)) and abs(previous.f) != size:
            grain = min(_last_bit(point.f), _last_bit(previous.f) or inf)
            cancels = OBJECTIVE_PROGRESS.lost_digits * EPS * size <= grain <= ESTIMATE.aim * fall
            objective.grain = grain if cancels else 0.0

    @property
    def ends_window(self) -> bool:
        return self.iterations > 0 and self.iterations % OBJECTIVE_PROGRESS.window == 0

    def _note_pace(self) -> None:
        steps, lowest = self.iterations, self.objective.best.f
        if steps.bit_count() == 1:  # a power of two, as each checkpoint is
            self.mean_fall, self.f_halfway = 2 * (self.f_halfway - lowest) / steps, lowest
        recent = (self.f_lately - lowest) / OBJECTIVE_PROGRESS.window
        self.recent_fall = max(recent, self.mean_fall) if self.rose else recent
        self.f_lately, self.rose = lowest, False

    def beyond_limits(self, point: Point) -> bool:
        return self._beyond(point.f, self.travel)

    def would_escape(self, probe: Point) -> bool:
        return self._beyond(probe.f, kernels.max_distance(probe.x, self.objective.origin))

    def _beyond(self, f: float, travel: float) -> bool:
        low = f < -HORIZON and f < -HORIZON * abs(self.objective.first_value)
        return low or travel > HORIZON or travel > self.objective.farthest

    def restart_checkpoints(self) -> None:
        self.iterations, self.checkpoint = 0, UNBOUNDED_RUN.first_checkpoint

    def ran_away(self, point: Point) -> bool:
        box = self.objective.box
        if not point.f < -UNBOUNDED_RUN.ran_away * self.first_scale < 0:
            return False
        return box is None or not box.active_mask(point.x)[self.objective.travel(point).argmax()]

    def trouble(self, point: Point, previous: Point) -> Sign | None:
        objective, g_norm, fall = self.objective, self.g_norm, self.last_fall
        noise = objective.noise(point)
        differences = objective.differences
        # A step within those of the differences has not been guided by them, however far f falls.
        unguided = differences is not None and bool(
            (np.abs(point.x - previous.x) < differences.steps).all()
        )
        if point.f < self.lowest_f - OBJECTIVE_PROGRESS.visible_noises * noise and not unguided:
            self.lowest_f, self.lowest_g, self.idle = point.f, g_norm, 0
        elif g_norm < STALL.progress * self.lowest_g:
            self.lowest_g, self.idle = g_norm, 0
        elif fall <= OBJECTIVE_PROGRESS.visible_noises * noise or unguided:
            self.idle += 1
        if self.idle > self.patience:
            self.idle = 0
            return Sign.STUCK
        trials, self.trials = objective.trials - self.trials, objective.trials
        if trials > OBJECTIVE_PROGRESS.struggle and contradicts(point, previous, noise):
            return Sign.CONTRADICTED
        self.struggles = self.struggles + 1 if trials > 2 * OBJECTIVE_PROGRESS.struggle else 0
        if self.struggles > OBJECTIVE_PROGRESS.most_struggles:
            self.struggles = 0
            return Sign.STUCK
        futile = (
            trials > 2 * OBJECTIVE_PROGRESS.struggle and g_norm > STALL.progress * self.earlier_g
        )
        size, total = abs(point.f), objective.fall(point)
        if futile and fall <= max(
            OBJECTIVE_PROGRESS.futile * min(size, total),
            min(EPS * total, OBJECTIVE_PROGRESS.slight_fall * size),
        ):
            return Sign.STUCK
        if self.iterations < self.checkpoint:
            return None
        self.checkpoint *= 2
        (travel, g_max), self.marched = self.marched, (self.travel, point.g_max)
        # f may be unbounded, along a line that short steps would never come to the end of.
        marching = (
            point.f < 0
            and self.travel > UNBOUNDED_RUN.travel_growth * travel
            and point.g_max > g_max / UNBOUNDED_RUN.gradient_drop
        )
        return Sign.MARCHING if marching else None

    @property
    def at_checkpoint(self) -> bool:
        return (
            self.iterations >= UNBOUNDED_RUN.first_checkpoint
            and 2 * self.iterations == self.checkpoint
        )

    def creeps(self, point: Point) -> bool:
        """Whether a whole window of Newton steps has gained next to nothing."""
        if not self.ends_window:
            return False
        size = min(abs(point.f), self.objective.fall(point))
        return OBJECTIVE_PROGRESS.window * self.recent_fall <= OBJECTIVE_PROGRESS.futile * size

    def looks_finished(self, point: Point, previous: Point, share: float) -> bool:
        """Whether the next step looks no longer than this share of the travel."""
        objective = self.objective
        if self.iterations == 1 and self.last_fall <= LINE_SEARCH.warm * abs(point.f):
            return True
        # It will be about as much shorter than the last as the gradient is smaller.
        moved = kernels.max_distance(point.x, previous.x)
        if moved * self.g_norm <= share * self.travel * self.earlier_g:
            return True
        return self.last_fall <= max(objective.noise(point), share * share * objective.fall(point))

    def has_levelled(self, point: Point, previous: Point) -> bool:
        """Whether the last few steps have run out onto a plateau. Call it at every iterate."""
        fall, (earlier_fall, earlier_step) = self.last_fall, self.on_plateau
        if not fall <= PLATEAU_STALL.fall * min(abs(point.f), self.objective.fall(point)):
            self.level_steps, self.on_plateau = 0, (0.0, inf)
            return False
        step = kernels.max_distance(point.x, previous.x)
        steady = (
            PLATEAU_STALL.step_ratio * earlier_step
            <= step
            <= earlier_step / PLATEAU_STALL.step_ratio
        )
        fading = fall <= PLATEAU_STALL.fall_ratio * earlier_fall
        self.level_steps, self.on_plateau = (
            self.level_steps + 1 if steady and fading else 0,
            (fall, step),
        )
        return self.level_steps == PLATEAU_STALL.steps

    def too_coarse(self, point: Point, previous: Point) -> bool:
        objective = self.objective
        faint = self.last_fall < OBJECTIVE_PROGRESS.coarse_noises * objective.noise(point)
        return faint or objective.unresolved(
            point.x - previous.x, 1 / OBJECTIVE_PROGRESS.coarse_steps
        )


def _last_bit(value: float) -> float:
    mantissa, exponent = frexp(value)
    digits = int(ldexp(mantissa, 53))
    return ldexp(digits & -digits, exponent - 53)


def contradicts(point: Point, previous: Point, noise: float) -> bool:
    """Whether the change in f lies far outside what the slopes at the two ends allow."""
    step = point.x - previous.x
    first, last = float(previous.g.dot(step)), float(point.g.dot(step))
    return abs(point.f - previous.f - (first + last) / 2) > abs(first) + abs(last) + noise
