"""Receding-horizon control of constrained linear-quadratic dynamic games."""
