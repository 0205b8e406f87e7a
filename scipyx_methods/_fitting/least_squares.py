"""Pickles of release 0.3 and earlier name this module for `least_squares`."""

from .. import least_squares as least_squares
