"""How one iterate leads to the next: shift rules, line searches and directions."""
