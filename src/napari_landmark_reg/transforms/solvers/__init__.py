"""Solvers of a kernel method's linear system."""
