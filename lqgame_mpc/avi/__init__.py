"""Solvers for affine variational inequalities."""
