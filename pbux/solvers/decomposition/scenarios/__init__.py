"""Scenario aggregation for a two-stage stochastic program. It begins in `route`."""
