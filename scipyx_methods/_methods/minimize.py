"""Pickles of release 0.3 and earlier name this module for `minimize`."""

from .. import minimize as minimize
