"""Pickles of release 0.3 and earlier name this module for `fsolve`."""

from .. import fsolve as fsolve
