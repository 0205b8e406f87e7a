"""The method of multipliers, which lets any method take constraints."""
