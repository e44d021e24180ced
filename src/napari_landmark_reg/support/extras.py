"""Import a library that comes with one of the package's extras."""

import importlib
from types import ModuleType

from .errors import LandmarkError

_EXTRAS = {"zarr": "io", "imagecodecs": "io", "distributed": "cluster"}
_EXTRAS |= dict.fromkeys(("SimpleITK", "nibabel", "pydicom"), "medical")


def require(module: str, purpose: str) -> ModuleType:
    """The module, or an error with the line that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise LandmarkError(
            f"{purpose} needs the {module} package: pip install {module} "
            f"(it is part of this plugin's '{_EXTRAS[module]}' and 'all' extras)."
        ) from error
