# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False
"""Compiled kernels. Each included file mirrors the NumPy module of the same name."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.ref cimport Py_INCREF
from cpython.sequence cimport PySequence_GetItem
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from cython cimport final, floating, freelist
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, atan, cbrt, copysign, cos, fabs, fmin, hypot, log1p, nextafter, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

import numpy as _numpy

from .._thresholds import roots as _roots
from .._thresholds import routine as _routine
from .._thresholds import sampling as _sampling
from .._thresholds import sqp as _sqp
from .._thresholds import steps as _steps
from .._thresholds import stopping as _stopping
from .._thresholds.fits import FIT as _FIT
from .._thresholds.fits import LEAST_CURVATURE as _LEAST_CURVATURE
from .._thresholds.steps import TRUST_RADIUS as _TRUST_RADIUS
from .curves import ROUTINE_FIT as _ROUTINE_FIT
from .deadline import POLLED_SIZE as _POLLED_SIZE
from .deadline import poll as _poll_clock
from .dense import PIVOT_FLOOR as _PIVOT_FLOOR
from .directions import HAGER_ZHANG_ETA as _HAGER_ZHANG_ETA
from .jacobian import FORWARD_WIDTH_SHARE as _FORWARD_WIDTH_SHARE
from .quadratic import ACTIVE_SET as _ACTIVE_SET
from .refine import SECANT_PAIR as _SECANT_PAIR
from . import routine as _shared
from .shift import SHIFT_ITERATION as _SHIFT_ITERATION

cdef int ONE = 1, POLLED_SIZE = _POLLED_SIZE
cdef object ndarray = _numpy.ndarray, empty = _numpy.empty, intp = _numpy.intp, errstate = _numpy.errstate
cdef object Irregular = _shared.Irregular, is_fatal = _shared.is_fatal
cdef object Measured = _shared.Measured, Past = _shared.Past, Reached = _shared.Reached
cdef object FLOAT64 = _numpy.dtype(float)

include "vectors.pxi"
include "dense.pxi"
include "refine.pxi"
include "jacobian.pxi"
include "directions.pxi"
include "sparse.pxi"
include "normal.pxi"
include "quadratic.pxi"
include "rows.pxi"
include "door.pxi"
include "curves.pxi"
include "plain.pxi"
include "points.pxi"
include "frame.pxi"
include "line_steps.pxi"
include "model_steps.pxi"
include "sqp_steps.pxi"
include "routine.pxi"
include "hybrid.pxi"
