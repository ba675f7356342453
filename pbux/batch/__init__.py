"""Sweeps and study files, the cluster that solves them, and their archive."""
