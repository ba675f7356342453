"""Help for the search over integers: rows that tighten it, and a dive that spares it."""
