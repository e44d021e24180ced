"""Immutable values: grids, landmark tables and border pins."""
