"""The names and colours of labels, in the keys of a Slicer .seg.nrrd file."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

_KEPT = ("ID", "Layer", "Tags")  # passed on as they are; tags hold the anatomical terms


def segment_table(tags: Mapping[str, str]) -> dict[str, Any]:
    """Old files give each segment a layer of its own, with the value 1."""
    colors: list[dict[str, Any]] = []
    properties: list[dict[str, Any]] = []
    numbers = [int(match[1]) for key in tags if (match := re.fullmatch(r"Segment(\d+)_Name", key))]
    for prefix in (f"Segment{number}_" for number in sorted(numbers)):
        value: dict[str, Any] = {"label-value": int(tags.get(f"{prefix}LabelValue", 1))}
        rgb = [round(255 * float(part)) for part in tags.get(f"{prefix}Color", "1 1 1").split()]
        colors.append(value | {"rgba": [*rgb, 255]})
        kept = {f"slicer:{key}": tags[prefix + key] for key in _KEPT if prefix + key in tags}
        if f"{prefix}LabelValue" not in tags:
            kept["slicer:Layer"] = str(len(properties))
        properties.append(value | {"name": tags[f"{prefix}Name"]} | kept)
    return {"colors": colors, "properties": properties} if colors else {}


def segment_keys(table: Mapping[str, Any], shape: Sequence[int]) -> dict[str, str]:
    """For the labels that have a name."""
    colors: dict[int, list[Any]] = {}
    for entry in table.get("colors", ()):
        colors.setdefault(entry.get("label-value"), []).append(entry.get("rgba"))
    named = [
        entry for entry in table.get("properties", ()) if {"name", "label-value"} <= set(entry)
    ]
    extent = " ".join(f"0 {size - 1}" for size in (*shape[::-1], 1)[:3])
    keys: dict[str, str] = {}
    for number, entry in enumerate(named):
        own = colors.get(entry["label-value"])  # layers may use one value again
        rgba = (own.pop(0) if own else None) or (128, 128, 128)
        fields = {"ID": f"Segment_{number + 1}", "Layer": "0", "Extent": extent}
        fields |= {key: entry[f"slicer:{key}"] for key in _KEPT if f"slicer:{key}" in entry}
        fields |= {"Name": " ".join(str(entry["name"]).split()), "LabelValue": entry["label-value"]}
        fields["Color"] = " ".join(f"{part / 255:.6g}" for part in rgba[:3])
        keys |= {f"Segment{number}_{key}": str(text) for key, text in fields.items()}
    return keys | {"Segmentation_MasterRepresentation": "Binary labelmap"} if keys else {}
