"""Decomposition by unit, by time and by scenario, with a Lagrangian bound."""
