"""A program in; values, duals and a proven bound out. Knows no model. It begins in `search`."""
