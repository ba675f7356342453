"""A long horizon in windows. It begins in `route`."""
