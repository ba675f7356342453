"""The single-unit dynamic programme, for a price taker. It begins in `subproblems`."""
