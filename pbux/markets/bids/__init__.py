"""A price taker's bids, from the points that its scenarios fix to the file that a desk sends."""
