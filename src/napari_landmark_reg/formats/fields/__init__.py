"""Displacement fields and matrices for other programs."""
