"""A price taker's units without a solver. It begins in `answers`."""
