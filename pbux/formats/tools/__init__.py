"""Other tools' files: pglib-uc, MATPOWER and PyPSA."""
