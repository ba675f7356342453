"""Two-stage robust optimisation by column-and-constraint generation. It begins in `route`."""
