"""Constrained linear-quadratic games and their receding-horizon controller."""
