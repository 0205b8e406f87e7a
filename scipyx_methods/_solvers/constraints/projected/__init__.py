"""Objectives whose points are kept on a surface or in a convex set."""
