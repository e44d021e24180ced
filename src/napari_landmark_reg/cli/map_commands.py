"""The commands that write maps: field and affine."""

import argparse

from ..support.errors import LandmarkError
from .inputs import fit_or_chain, read_images
from .terminal import claim, progress_bar, protect_landmarks, report


def field(options: argparse.Namespace) -> None:
    claim(options, options.output)
    protect_landmarks(options)
    registration = fit_or_chain(options, read_images(options))
    registration.project.refuse_section("A displacement field")
    side = options.direction.partition("-")[0]
    if getattr(registration.project, side).geometry is None:
        raise LandmarkError(f"The field lies on the {side} image's grid. Give --{side}.")
    with progress_bar(options, "Field") as progress:
        direction = options.direction.replace("-", "_")
        registration.export_field(
            options.output,
            direction=direction,
            step=options.step,
            unit=options.field_units,
            progress=progress,
        )
    report(options, f"Wrote {options.output}")


def affine(options: argparse.Namespace) -> None:
    claim(options, options.output)
    protect_landmarks(options)
    fit_or_chain(options, read_images(options)).export_affine(options.output)
    report(options, f"Wrote {options.output}")
