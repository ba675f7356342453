"""Nonlinear terms and lazy rows as linear rows, refined until a dispatch is exact."""
