"""A linopy model with declared terms in; values, duals and a proven bound out. Knows no particular model."""
