"""Give shapes enough vertices to bend."""

import numpy as np

from ...support.arrays import Floats

_ELLIPSE_VERTICES = 64
_MOST_PIECES = 200


def bendable(vertices: Floats, kind: str, longest: float) -> tuple[Floats, str]:
    """The same outline as a polygon or a path, with no edge longer than `longest`."""
    vertices = np.asarray(vertices, float)
    if kind == "ellipse":  # given by the corners of its box
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_VERTICES, endpoint=False)[:, None]
        first, second = (vertices[1] - vertices[0]) / 2, (vertices[3] - vertices[0]) / 2
        vertices = vertices.mean(axis=0) + np.cos(angles) * first + np.sin(angles) * second
    closed = kind not in ("line", "path")
    ring = np.vstack([vertices, vertices[:1]]) if closed else vertices
    pieces = np.clip(
        np.ceil(np.linalg.norm(np.diff(ring, axis=0), axis=1) / longest), 1, _MOST_PIECES
    )
    edges = [
        np.linspace(start, end, int(count), endpoint=False)
        for start, end, count in zip(ring, ring[1:], pieces, strict=False)
    ]
    if closed:
        return np.concatenate(edges), "polygon"
    return np.vstack([*edges, ring[-1:]]), "path"
