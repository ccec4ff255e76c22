"""The KKT conditions of a nonlinear game: stated for CasADi, and evaluated."""
