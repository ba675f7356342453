"""Large programs in smaller parts, and the bound that the parts prove."""
