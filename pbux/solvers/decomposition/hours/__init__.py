"""Temporal decomposition: a long horizon in windows. It begins in `route`."""
