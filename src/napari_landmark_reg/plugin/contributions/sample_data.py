"""The samples as napari layers."""

from functools import partial
from typing import Any

from ... import samples
from ...project import SIDES
from ..layers.frames import placement
from ..layers.landmark_layers import as_layer_data, axes_of


def as_layers(sample: samples.Sample) -> list[Any]:
    layers: list[Any] = []
    for side in reversed(SIDES):
        image = getattr(sample.project, side)
        keywords = {"name": image.name, **placement(image.geometry, axes_of(sample.project, side))}
        layers.append((getattr(sample, side), keywords, "image"))
    return [*layers, *(as_layer_data(sample.project, side) for side in SIDES)]


def microscopy() -> list[Any]:
    return as_layers(samples.microscopy())


def volume() -> list[Any]:
    return as_layers(samples.volume())


def sections() -> list[Any]:
    keywords = {"name": "synthetic sections", "axis_labels": ("z", "y", "x")}
    return [(samples.sections(), keywords, "image")]


def section_in_volume() -> list[Any]:
    section, scan, regions = samples.section_in_volume()
    axes = {"axis_labels": ("z", "y", "x")}
    return [
        (regions, {"name": "regions", "visible": False, **axes}, "labels"),
        (scan, {"name": "synthetic scan", **axes}, "image"),
        (section, {"name": "synthetic section", "scale": (0.4, 0.4)}, "image"),
    ]


def _paper_case(key: str) -> list[Any]:
    return as_layers(samples.paper_case(key))


case1 = partial(_paper_case, "case1")
case2 = partial(_paper_case, "case2")
case3 = partial(_paper_case, "case3")
case4 = partial(_paper_case, "case4")
expansion = partial(_paper_case, "expansion")
contraction = partial(_paper_case, "contraction")
cervical = partial(_paper_case, "cervical")
