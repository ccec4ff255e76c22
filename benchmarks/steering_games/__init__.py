"""Nonlinear games of cars that steer, a judge for their plans, and the peers that solve them."""
