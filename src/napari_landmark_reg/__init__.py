"""Landmark registration of 2D and 3D images."""
