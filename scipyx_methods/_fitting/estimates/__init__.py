"""What `fit` and `mle` share: names, profiles, propagation, notes and the table."""
