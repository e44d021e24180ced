"""Landmarks and method settings that several test modules use."""

import numpy as np
import pytest

LINEAR = [("translation", {}), ("rigid", {}), ("similarity", {}), ("affine", {})]
NONRIGID = [
    ("tps", {}),
    ("tps", {"kernel": "r"}),
    ("tps", {"kernel": "r2logr"}),
    ("gaussian", {}),
    ("multiquadric", {}),
    ("multiquadric", {"exponent": -1}),
    ("multiquadric", {"exponent": 3, "trend": "identity"}),
    ("multiquadric", {"exponent": 5}),
    *(("wendland", {"smoothness": s, "product": p}) for s in (0, 2, 4, 6) for p in (False, True)),
    ("wendland", {"trend": "identity"}),
    ("wendland", {"trend": "similarity"}),
    *(("lobachevsky", {"order": order}) for order in (2, 4, 6, 12)),
    ("shepard", {}),
    ("shepard", {"nodal": "gaussian"}),
    ("shepard", {"nodal": "gaussian", "trend": "identity"}),
    ("shepard", {"weights": "paper"}),
]


def each(settings):
    names = [
        "-".join([method, *(f"{k}={v}" for k, v in given.items())]) for method, given in settings
    ]
    return pytest.mark.parametrize(("method", "parameters"), settings, ids=names)


def wavy(count=30, ndim=2, size=100.0, seed=0, noise=0.001):
    """Well separated points, and the same moved by a smooth wave."""
    from scipy.stats import qmc

    random = np.random.default_rng(seed)
    unit = qmc.Halton(ndim, seed=seed).random(count)
    moved = unit + 0.02 * np.sin(6 * unit[:, ::-1]) + random.normal(0, noise, unit.shape)
    return unit * size, moved * size


def pixels(shape):
    return np.indices(shape).reshape(len(shape), -1).T.astype(float)


def turn(degrees, ndim=2):
    """A homogeneous rotation in the last two axes."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix = np.eye(ndim + 1)
    matrix[-3:-1, -3:-1] = [[cosine, -sine], [sine, cosine]]
    return matrix


def twisted_ring(degrees=110):
    def ring(count, radius, start=0.0):
        angles = np.radians(start) + 2 * np.pi * np.arange(count) / count
        return 100 + radius * np.column_stack([np.cos(angles), np.sin(angles)])

    return np.vstack([ring(12, 35), ring(24, 85)]), np.vstack([ring(12, 35, degrees), ring(24, 85)])


def vtk_spline(source, target, points, kernel):
    from vtkmodules.vtkCommonCore import VTK_DOUBLE, vtkPoints
    from vtkmodules.vtkCommonTransforms import vtkThinPlateSplineTransform

    def padded(rows):
        return np.pad(rows, ((0, 0), (0, 3 - rows.shape[1])))

    spline = vtkThinPlateSplineTransform()
    for rows, setter in ((source, spline.SetSourceLandmarks), (target, spline.SetTargetLandmarks)):
        landmarks = vtkPoints()
        landmarks.SetDataType(VTK_DOUBLE)
        for row in padded(rows):
            landmarks.InsertNextPoint(row)
        setter(landmarks)
    (spline.SetBasisToR if kernel == "r" else spline.SetBasisToR2LogR)()
    return np.array([spline.TransformDoublePoint(row) for row in padded(points)])[
        :, : points.shape[1]
    ]


def space(names, unit="micrometer"):
    return [{"name": name, "type": "space", "unit": unit} for name in names]


def ome_zarr(path, data, axes, scale, more=None):
    """An OME-Zarr 0.5 image of one level, written from the specification."""
    import zarr

    group = zarr.open_group(path)
    group.create_array("0", shape=data.shape, dtype=data.dtype)[...] = data
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    pyramid = {"axes": axes, "datasets": [level]}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [pyramid], **(more or {})}


def itk_values_at(volume, grid, pixels):
    """What an ITK image holds at the world positions that `grid` gives to some pixels."""
    places = [
        volume.TransformPhysicalPointToContinuousIndex(point[::-1].tolist())
        for point in grid.to_world(pixels)
    ]
    np.testing.assert_allclose(places, np.round(places), atol=1e-3)
    return [volume[np.round(place).astype(int).tolist()] for place in places]
