"""Many solves at once: batches of scenarios, rolling horizons, sweeps, study files and their archive."""
