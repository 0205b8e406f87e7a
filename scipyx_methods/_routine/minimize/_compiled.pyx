# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, freethreading_compatible=True
"""The routine solver of `minimize`. Each included file uses only those before it."""

from cython cimport final, freelist
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, NAN, cbrt, copysign, fabs, fmin, pow, sqrt
from libc.stdlib cimport bsearch, free, qsort
from libc.string cimport memcpy, memset

from ..._kernels._compiled cimport (
    AT_EDGE, HELD, VIOLATED, _Arena, _QuadraticSolver, _allocate, _array, _axpy, _bfgs_update, _cholesky, _copy,
    _damped_update, _data, _dot, _find_shift, _max_abs, _max_gap, _next_penalties, _norm, _orthogonal_newton,
    _quadratic_solver, _read_spread, _scale_into, _secant_move, _secant_pair, _solve, _spacing, _start_entry,
    _step_reduction, _store_pair, _symmetric_product, _two_loop, _update_diagonal, _vector,
)
from ..door cimport INDEPENDENT, MATRIX, NUMBER, PAIR, VECTOR, _Door, _Space, _pasts, _record
from .. cimport limits

from numpy import full

from ..._inputs import thresholds as _calling
from ..._kernels import quadratic as _quadratic
from ..._kernels import shift as _shift
from ..._kernels.pairs import DIAGONAL as _diagonal
from ..._kernels.pairs import MOST_PAIRS, Pairs, usual_pairs
from ..._model.curvature import thresholds as _curvature
from ..._model.differences import thresholds as _differences
from ..._model.problem import thresholds as _problem
from ..._outcome import Change, Counts, Criterion, Ending, Learnt, Measured, Outcome, Passed, Reached
from ..._solvers.constraints import thresholds as _constraints
from ..._solvers.constraints.sqp import thresholds as _sqp
from ..._solvers.steps import thresholds as _steps
from ..._solvers.stopping import thresholds as _stopping
from .. import thresholds as _routine
from ..door import Irregular
from .steps import Steps

cdef object SOLVED = Ending.SOLVED, STOPPED = Ending.STOPPED
cdef object BFGS_STEPS = Steps.BFGS, LBFGS_STEPS = Steps.LBFGS, MONOTONE_STEPS = Steps.NEWTON
cdef object NONMONOTONE_STEPS = Steps.NONMONOTONE, CUBIC_STEPS = Steps.CUBIC, SHIFT_STEPS = Steps.SHIFT
cdef object SHORT_STEP = Criterion.SHORT_STEP, SMALL_GAIN = Criterion.SMALL_GAIN
cdef object GTOL = Criterion.GTOL, FTOL = Criterion.FTOL, ALLOWANCE = Criterion.ALLOWANCE
cdef double ROOT_EPS = sqrt(DBL_EPSILON)

cdef limits.CallOrderThresholds CALL_ORDER = _calling.CALL_ORDER._asdict()
cdef limits.ActiveSetThresholds ACTIVE_SET = _quadratic.ACTIVE_SET._asdict()
cdef limits.ShiftIterationThresholds SHIFT_ITERATION = _shift.SHIFT_ITERATION._asdict()
cdef int MAX_FACES = _curvature.MAX_FACES
cdef int MAX_HALVINGS = _curvature.MAX_HALVINGS
cdef double CHECK_SHARE = _differences.CHECK_SHARE
cdef double CHECK_LIMIT = _differences.CHECK_LIMIT
cdef double FEWEST_ULPS = _differences.FEWEST_ULPS
cdef double AUDIBLE = _differences.AUDIBLE
cdef double CLEAR = _differences.CLEAR
cdef double NOISE_ULPS = _problem.NOISE_ULPS
cdef double HORIZON = _problem.HORIZON
cdef double PENALTY = _problem.PENALTY
cdef double NEWTON_STEPS = _problem.NEWTON_STEPS
cdef double GRADIENT_STEPS = _problem.GRADIENT_STEPS
cdef limits.LazyHessianThresholds LAZY_HESSIAN = _steps.LAZY_HESSIAN._asdict()
cdef limits.FeasibilityThresholds FEASIBILITY = _constraints.FEASIBILITY._asdict()
cdef limits.RowWidthThresholds ROW_WIDTHS = _constraints.ROW_WIDTHS._asdict()
cdef limits.NLPThresholds NLP_SCALES = _constraints.NLP_SCALES._asdict()
cdef limits.ConstrainedSizeThresholds CONSTRAINED_SIZES = _constraints.CONSTRAINED_SIZES._asdict()
cdef limits.KKTTestThresholds KKT_TEST = _constraints.KKT_TEST._asdict()
cdef limits.SQPStepThresholds SQP_STEP = _sqp.SQP_STEP._asdict()
cdef limits.SQPMeritThresholds SQP_MERIT = _sqp.SQP_MERIT._asdict()
cdef limits.SQPSubproblemThresholds SQP_SUBPROBLEM = _sqp.SQP_SUBPROBLEM._asdict()
cdef limits.SQPTrustRegionThresholds SQP_TRUST_REGION = _sqp.SQP_TRUST_REGION._asdict()
cdef limits.DampedBFGSThresholds DAMPED_BFGS = _sqp.DAMPED_BFGS._asdict()
cdef limits.SQPTestThresholds SQP_TEST = _sqp.SQP_TEST._asdict()
cdef limits.SQPStallThresholds SQP_STALL = _sqp.SQP_STALL._asdict()
cdef limits.TrustRadiusThresholds TRUST_RADIUS = _steps.TRUST_RADIUS._asdict()
cdef limits.TrialThresholds STEP_TRIALS = _steps.STEP_TRIALS._asdict()
cdef limits.LineSearchThresholds LINE_SEARCH = _steps.LINE_SEARCH._asdict()
cdef limits.QuasiNewtonThresholds QUASI_NEWTON = _steps.QUASI_NEWTON._asdict()
cdef limits.DiagonalThresholds DIAGONAL = _diagonal._asdict()
cdef limits.HessianReuseThresholds HESSIAN_REUSE = _steps.HESSIAN_REUSE._asdict()
cdef limits.AdaptiveCubicThresholds ADAPTIVE_CUBIC = _steps.ADAPTIVE_CUBIC._asdict()
cdef limits.AdaptiveShiftThresholds ADAPTIVE_SHIFT = _steps.ADAPTIVE_SHIFT._asdict()
cdef limits.NewtonDirectionThresholds NEWTON_DIRECTION = _steps.NEWTON_DIRECTION._asdict()
cdef limits.ObjectiveTestThresholds OBJECTIVE_TEST = _stopping.OBJECTIVE_TEST._asdict()
cdef limits.HessianScheduleThresholds HESSIAN_SCHEDULE = _stopping.HESSIAN_SCHEDULE._asdict()
cdef limits.MarginThresholds MARGIN = _stopping.MARGIN._asdict()
cdef limits.StallThresholds STALL = _stopping.STALL._asdict()
cdef limits.ObjectiveProgressThresholds OBJECTIVE_PROGRESS = _stopping.OBJECTIVE_PROGRESS._asdict()
cdef limits.UnboundedThresholds UNBOUNDED_RUN = _stopping.UNBOUNDED_RUN._asdict()
cdef limits.SpotCheckThresholds SPOT_CHECK = _stopping.SPOT_CHECK._asdict()
cdef limits.KinkThresholds KINK = _stopping.KINK._asdict()
cdef limits.EstimateThresholds ESTIMATE = _stopping.ESTIMATE._asdict()
cdef double UNNOTICED_START = _routine.UNNOTICED_START
cdef limits.RoutineSizeThresholds ROUTINE_SIZE = _routine.ROUTINE_SIZE._asdict()
cdef limits.FrameThresholds FRAME = _routine.FRAME._asdict()
cdef limits.RoutineRunThresholds ROUTINE_RUN = _routine.ROUTINE_RUN._asdict()

include "points.pxi"
include "frame.pxi"
include "stepper.pxi"
include "line_search.pxi"
include "quasi_newton_steps.pxi"
include "estimate.pxi"
include "boxed_model.pxi"
include "lazy_hessian.pxi"
include "newton_steps.pxi"
include "model_steps.pxi"
include "sqp_steps.pxi"
include "run.pxi"
