# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False, auto_pickle=False, freethreading_compatible=True
"""The leaf kernels. The NumPy module of the same name as an included file is its twin."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cython cimport final, floating
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, atan, copysign, fabs, hypot, log1p, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

import numpy as _numpy

from .deadline import POLLED_SIZE as _POLLED_SIZE
from .deadline import poll as _poll_clock
from .dense import PIVOT_FLOOR as _PIVOT_FLOOR
from .directions import HAGER_ZHANG_ETA as _HAGER_ZHANG_ETA
from .jacobian import FORWARD_WIDTH_SHARE as _FORWARD_WIDTH_SHARE
from .quadratic import ACTIVE_SET as _ACTIVE_SET
from .refine import SECANT_PAIR as _SECANT_PAIR
from .series import DEPENDENT_SINE as _DEPENDENT_SINE
from .shift import SHIFT_ITERATION as _SHIFT_ITERATION

cdef blas_int ONE = 1
cdef int POLLED_SIZE = _POLLED_SIZE
cdef object ndarray = _numpy.ndarray, empty = _numpy.empty, intp = _numpy.intp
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
include "losses.pxi"
include "series.pxi"
include "plain.pxi"
