"""What the kernel methods share: their linear system, their fitted map and its terms."""

from .method import RadiusSpline, Spline

__all__ = ["RadiusSpline", "Spline"]
