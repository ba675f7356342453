"""`solve` and `build`: one problem, a batch or a rolling horizon, from the model to the audited result."""
