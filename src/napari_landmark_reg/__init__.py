"""Landmark registration of 2D and 3D images, for napari and for scripts.

The names in ``__all__`` are the public API. Every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .support.errors import LandmarkError, RegistrationWarning

if TYPE_CHECKING:
    from .data.geometry import Geometry
    from .data.image import Image
    from .data.landmarks import Landmarks, PointSet
    from .formats.images.registry import read_image
    from .formats.landmarks.registry import read_landmarks
    from .methods import fit
    from .paper.comparison import compare
    from .plugin.console import image_from_layers, register_layers, warp_layer
    from .registration.finding import find_landmarks
    from .registration.functions import load, register, write_landmarks
    from .registration.registration import Registration
    from .series.series import Series, load_series, register_series
    from .transforms.base.transform import Transform

__version__ = "0.1.0"
__all__ = [
    "Geometry",
    "Image",
    "LandmarkError",
    "Landmarks",
    "PointSet",
    "Registration",
    "RegistrationWarning",
    "Series",
    "Transform",
    "compare",
    "find_landmarks",
    "fit",
    "image_from_layers",
    "load",
    "load_series",
    "read_image",
    "read_landmarks",
    "register",
    "register_layers",
    "register_series",
    "warp_layer",
    "write_landmarks",
]

# Loaded on first use, so that napari's start-up pays for none of it.
_HOMES = {
    "formats.landmarks.registry": ("read_landmarks",),
    "formats.images.registry": ("read_image",),
    "data.image": ("Image",),
    "data.geometry": ("Geometry",),
    "data.landmarks": ("Landmarks", "PointSet"),
    "methods": ("fit",),
    "paper.comparison": ("compare",),
    "plugin.console": ("image_from_layers", "register_layers", "warp_layer"),
    "registration.finding": ("find_landmarks",),
    "registration.registration": ("Registration",),
    "registration.functions": ("load", "register", "write_landmarks"),
    "series.series": ("Series", "load_series", "register_series"),
    "transforms.base.transform": ("Transform",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
