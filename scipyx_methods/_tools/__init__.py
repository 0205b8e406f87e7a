"""Public helpers: for derivatives, linear systems, comparisons, plots and hosts."""
