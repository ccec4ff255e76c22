"""Proximal steps, for an M that is monotone but not strongly so."""
