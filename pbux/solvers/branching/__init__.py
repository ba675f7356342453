"""What precedes branch and bound: the root LP, cutting planes, primal heuristics and probing."""
