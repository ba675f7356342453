"""Willingness-to-pay curves and their fitting."""
