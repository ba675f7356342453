"""HiGHS and Gurobi, each behind a small interface."""
