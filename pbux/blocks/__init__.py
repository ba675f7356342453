"""Families of equations. Each file adds named, vectorised linopy rows to a Formulation."""
