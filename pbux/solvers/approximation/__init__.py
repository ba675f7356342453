"""Outer approximation: nonlinear terms and lazy rows as linear rows, refined until they are exact."""
