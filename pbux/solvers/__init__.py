"""Mixed-integer programming: a program in; values, duals and a proven bound out. It begins in `search`."""
