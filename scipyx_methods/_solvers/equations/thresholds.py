"""Secant steps for square systems, and the tests for a root."""

from typing import NamedTuple

ROUNDED = "rounding allows no better"  # the grounds of a root whose step is not short


class SecantStepThresholds(NamedTuple):
    # Ratios of the actual to the predicted reduction, as in MINPACK's hybrd: a step is accepted
    # from the first, the radius halves below the second, and may double from the third.
    accept_ratio: float = 1e-4
    poor_ratio: float = 0.1
    good_ratio: float = 0.5
    max_failures: int = 2  # poor trials in a row, after which the Jacobian is renewed (hybrd)
    # A trial with this many times the cost says nothing about the Jacobian here. It makes no
    # update, and cuts the radius to a share of its length.
    wild_rise: float = 1e4
    wild_cut: float = 0.25
    # The norm of F is a poor guide if the equations have uneven units. So a few full steps (leaps)
    # are taken whatever it does, if they shorten Newton's step to this share: Deuflhard's natural
    # monotonicity test (2004).
    max_leaps: int = 5
    leap_contraction: float = 0.9
    # A contraction of |F| that a new Jacobian may be worth improving on. A given one is cheaper.
    slow: float = 0.3
    slow_if_given: float = 0.1
    # The steps end after so many trials in a row that reduce the cost by less than a share (the
    # second is for inexact steps), or after so many Jacobians that each left a share of it. That
    # marks a curved valley, which suits geodesic steps.
    idle_trials: int = 10
    idle_reduction: float = 1e-3
    inexact_idle_reduction: float = 2e-2
    idle_jacobians: int = 4
    idle_share: float = 0.25


SECANT_STEP = SecantStepThresholds()


class SecantTestThresholds(NamedTuple):
    # Steps go on until they are this share of each length. That costs a call or two, and leaves F
    # at its rounding.
    last_move: float = 5e-14
    # They end sooner after `slow_steps` that each leave this share of |F|, as at a singular root.
    slow: float = 0.25
    slow_steps: int = 3
    contracting: float = 0.5  # share of |F| left: only then is the next step a guide to the error
    nearing: float = 1e-3  # share of the travel, of a step after which the end is looked for
    local: float = 1e4  # negligible moves, across which a slope still counts as one at the root
    probes: int = 6  # as the moves of one may cancel in some equation


SECANT_TEST = SecantTestThresholds()


class RootTestThresholds(NamedTuple):
    # An equation is solved once it is this share both of its own largest value and of what moving
    # the variables by their lengths would do to it. The first keeps a large J from excusing it.
    solved: float = 1e-8
    # An equation that Newton's step cannot divide by `reducible` must be down to this share
    # instead, as the system may be inconsistent.
    irreducible: float = 1e-12
    reducible: float = 2.0
    removed: float = 0.01  # share of an equation that a short, contracting Newton step may leave
    multiple_move: float = 2e-2  # share of a length: the step that is left at a multiple root
    # A variable is running off to infinity once it is `run_off` times its first size, and both the
    # last step and the next doubling gain less than the share `at_rest` of the cost.
    run_off: float = 30.0
    at_rest: float = 0.1
    roundings: float = 30.0  # of an equation's terms, which count as zero
    # That allowance is checked along up to this many directions. Along one, the terms of about one
    # equation in 10,000 cancel to less than their rounding.
    directions: int = 3
    deviations: float = 6.0  # of its noise, at least, which count as zero
    noise_odds: float = 600.0  # 6 / p, for a chance p = 0.01 that noise exceeds `_deviations`


ROOT_TEST = RootTestThresholds()


class SmallRootThresholds(NamedTuple):
    felt: float = 0.5  # share of an equation that must go with those variables
    # What is left is an offset, and no error of the other variables, if the last step changed it by
    # less than this share. They would halve it, or better.
    steady: float = 0.1


SMALL_ROOT = SmallRootThresholds()
