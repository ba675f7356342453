"""Constraint families. Each adds named, vectorised linopy rows to a Formulation."""
