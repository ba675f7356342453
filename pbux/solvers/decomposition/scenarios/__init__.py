"""Many scenarios of one commitment, in groups. It begins in `route`."""
