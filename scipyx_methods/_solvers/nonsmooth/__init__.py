"""The bundle method, which finishes objectives with kinks."""
