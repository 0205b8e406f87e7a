"""Pickles of release 0.3 and earlier name this module for `root`."""

from .. import root as root
