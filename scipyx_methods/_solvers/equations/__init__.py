"""Systems of equations: secant and Newton-Krylov steps, and the test for a root."""
