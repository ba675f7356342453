"""Sweeps and study files, and their archive."""
