"""Vehicles: scenarios, roads, the control tick, safety and closed-loop simulation."""
