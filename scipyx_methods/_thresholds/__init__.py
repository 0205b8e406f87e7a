"""The numbers that the compiled stages share with the general solvers."""
