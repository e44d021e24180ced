"""Conversions between napari layers and the package's own objects. No Qt."""
