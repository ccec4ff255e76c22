"""The methods that solve the KKT conditions of a nonlinear game, and judge the answer."""
