"""Displacement fields for other programs."""
