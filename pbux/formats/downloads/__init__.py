"""Prices and load from an operator's download."""
