"""The same thin plate warp by other libraries, from fixed and moving points in array order."""

from collections.abc import Callable

import numpy as np

Peer = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def vtk_warp(image: np.ndarray, fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    from vtkmodules.util import numpy_support
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkCommonTransforms import vtkThinPlateSplineTransform
    from vtkmodules.vtkImagingCore import vtkImageReslice

    def as_vtk(points: np.ndarray) -> vtkPoints:
        padded = np.pad(points[:, ::-1], ((0, 0), (0, 3 - image.ndim)))
        converted = vtkPoints()
        converted.SetData(numpy_support.numpy_to_vtk(padded, deep=True))
        return converted

    spline = vtkThinPlateSplineTransform()
    spline.SetSourceLandmarks(as_vtk(fixed))
    spline.SetTargetLandmarks(as_vtk(moving))
    if image.ndim == 3:
        spline.SetBasisToR()
    volume = vtkImageData()
    volume.SetDimensions(*(*image.shape[::-1], 1)[:3])
    volume.GetPointData().SetScalars(numpy_support.numpy_to_vtk(image.ravel()))
    reslice = vtkImageReslice()
    reslice.SetInputData(volume)
    reslice.SetResliceTransform(spline)
    reslice.SetInterpolationModeToLinear()
    reslice.Update()
    return numpy_support.vtk_to_numpy(reslice.GetOutput().GetPointData().GetScalars()).reshape(
        image.shape
    )


def scipy_map(shape: tuple[int, ...], fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    from scipy.interpolate import RBFInterpolator

    kernel = "thin_plate_spline" if len(shape) == 2 else "linear"
    spline = RBFInterpolator(fixed, moving, kernel=kernel, degree=1)
    return spline(np.indices(shape).reshape(len(shape), -1).T).T.reshape(-1, *shape)


def scipy_warp(image: np.ndarray, fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    return map_coordinates(image, scipy_map(image.shape, fixed, moving), order=1)


def skimage_warp(image: np.ndarray, fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    from skimage.transform import ThinPlateSplineTransform, warp

    return warp(
        image, ThinPlateSplineTransform.from_estimate(fixed[:, ::-1], moving[:, ::-1]), order=1
    )


def gdal_warp(image: np.ndarray, fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    from rasterio import Affine
    from rasterio.control import GroundControlPoint
    from rasterio.warp import Resampling, reproject

    # GDAL counts from pixel corners, and its y points up. It takes a grid at 0, 0 for no grid.
    controls = [
        GroundControlPoint(row=m[0] + 0.5, col=m[1] + 0.5, x=100 + f[1] + 0.5, y=100 - f[0] - 0.5)
        for f, m in zip(fixed, moving, strict=True)
    ]
    out = np.zeros_like(image)
    reproject(
        image,
        out,
        gcps=controls,
        src_crs="EPSG:3857",
        dst_crs="EPSG:3857",
        dst_transform=Affine(1, 0, 100, 0, -1, 100),
        resampling=Resampling.bilinear,
        num_threads=2,
        SRC_METHOD="GCP_TPS",
    )
    return out
