"""The npe2 writers, which take the two Points layers."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Points

from ...formats.landmarks.registry import WRITERS
from ...registration.registration import Registration
from ...support.errors import LandmarkError, collect_warnings
from ..layers.landmark_layers import by_side, project_of

_PLACEMENT = ("ndim", "scale", "translate", "rotate", "shear", "affine", "units")
_KEPT = ("name", "metadata", "features", *_PLACEMENT)


def _write(name: str, path: str, layers: Sequence[Any]) -> list[str]:
    writer = WRITERS[name]
    points = [
        Points(data, **{key: state[key] for key in _KEPT if key in state})
        for data, state, _ in layers
    ]
    try:
        project, errors = project_of(by_side(points)), None
        if writer.has_errors:
            try:
                with collect_warnings():
                    errors = Registration(project).leave_one_out()
            except LandmarkError:
                pass  # unfinished work is saved all the same
        return [str(file) for file in writer.write(Path(path), project, errors)]
    except LandmarkError as error:
        # napari takes a ValueError from a writer to mean that there is no writer, and hides it.
        from napari.utils.notifications import show_error

        show_error(str(error))
        raise


write_registration = partial(_write, "lmreg")
write_bigwarp = partial(_write, "bigwarp")
write_slicer = partial(_write, "slicer")
write_elastix = partial(_write, "elastix")
write_table = partial(_write, "csv")
