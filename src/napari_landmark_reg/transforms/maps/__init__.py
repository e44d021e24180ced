"""Checked pairs, the interface of a fitted map, its inverse, and its folds."""
