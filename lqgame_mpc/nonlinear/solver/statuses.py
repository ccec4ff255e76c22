"""How an attempt at a nonlinear game can end, beside the statuses of ``avi.solution``."""

#: The KKT conditions hold, but an agent is not at a local minimum of its own problem.
SADDLE = "saddle"
#: A function of the game, or one of its derivatives, gave NaN or infinity.
NOT_FINITE = "not_finite"
