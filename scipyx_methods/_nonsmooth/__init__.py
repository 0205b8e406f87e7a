"""Objectives with kinks: how they are recognised, and the bundle method that finishes them."""
