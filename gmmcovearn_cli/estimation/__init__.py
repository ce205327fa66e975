"""The solver, the restarts and the weighting."""
