"""Parameter sweeps and study files, and their archive."""
