"""Curve fits with no start, or only part of one."""
