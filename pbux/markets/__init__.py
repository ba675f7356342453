"""Prices, payments, and the evaluation of a schedule out of sample."""
