"""What a way of deciding would have earned, day after day, without knowing the prices."""
