"""Layers in, layers out."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes, Surface, Tracks, Vectors
from scipy import ndimage
from support import LINEAR, NONRIGID, each, pixels, turn, wavy

import napari_landmark_reg as lr

FIXED, MOVING = wavy(25)


def world(layer, points):
    return np.array([layer.data_to_world(point) for point in points])


def registered(model, moving, fixed, **options):
    for layer in (moving, fixed):
        model.add_layer(layer)
    return lr.register_layers(moving, fixed, Points(MOVING), Points(FIXED), viewer=model, **options)


@each([*LINEAR, *NONRIGID, ("auto", {}), ("tps", {"fit_from": "moving"})])
def test_a_blob_lands_where_its_centre_is_mapped(method, parameters):
    moving = Image(np.zeros((260, 200)), scale=(0.4, 0.5), translate=(-3, 2), rotate=5)
    centre = np.array([121.3, 88.6])
    moving.data = np.exp(-np.sum((pixels((260, 200)) - centre) ** 2, axis=1) / 4).reshape(260, 200)
    fixed = Image(np.zeros((210, 300)), scale=(0.5, 0.35), translate=(1, -4), affine=turn(-4))
    result = lr.register_layers(
        moving,
        fixed,
        Points(MOVING / 2, scale=(2, 2)),
        Points(FIXED - 7, translate=(7, 7)),
        method,
        **parameters,
    )
    expected = fixed.world_to_data(result.registration.to_fixed(moving.data_to_world(centre)))
    assert np.linalg.norm(np.subtract(ndimage.center_of_mass(result.warped.data), expected)) < 0.1
    for name in ("scale", "translate", "rotate", "units"):
        np.testing.assert_array_equal(getattr(result.warped, name), getattr(fixed, name))
    np.testing.assert_array_equal(result.warped.affine.affine_matrix, fixed.affine.affine_matrix)


def test_units_are_reconciled():
    image = np.random.default_rng(0).random((100, 100))
    plain = lr.register_layers(Image(image), Image(image), Points(MOVING), Points(FIXED), "rigid")
    mixed = lr.register_layers(
        Image(image, scale=(1000, 1), units=("nm", "um")),
        Image(image, scale=(0.001, 0.001), units="mm"),
        Points(MOVING * 1000, units="nm"),
        Points(FIXED, units="um"),
        "rigid",
    )
    np.testing.assert_allclose(mixed.warped.data, plain.warped.data, atol=1e-9)


def test_applying_again_updates_the_same_layers(model):
    moving, fixed = Image(np.random.default_rng(0).random((100, 100))), Image(np.zeros((90, 80)))
    first = registered(model, moving, fixed)
    first.warped.name, first.warped.opacity, before = "mine", 0.3, first.warped.data.copy()
    second = lr.register_layers(
        moving, fixed, Points(MOVING), Points(FIXED), "affine", viewer=model, extent="all"
    )
    assert (second.warped, second.grid, len(model.layers)) == (first.warped, first.grid, 4)
    assert (second.warped.name, second.warped.opacity) == ("mine", 0.3)
    assert second.warped.data.shape != before.shape
    assert len(set(second.grid.edge_width)) == 1


def test_the_grid_is_a_regular_one_on_the_moving_image(model):
    result = registered(
        model, Image(np.zeros((97, 97))), Image(np.zeros((200, 200)), scale=(0.5, 0.5))
    )
    assert len(result.grid.data) >= 30
    for path in result.grid.data:
        source = result.registration.to_moving(world(result.grid, path))
        assert np.abs((source + 3) % 6 - 3).max(axis=0).min() < 0.05


def test_the_3d_grid_shows_in_every_slice(model):
    fixed, moving = wavy(20, 3, 60)
    images = [model.add_image(np.zeros((61, 60, 60), np.uint8)) for _ in range(2)]
    grid = lr.register_layers(*images, Points(moving), Points(fixed), viewer=model).grid
    drawn = [round(path[0, 0]) for path in grid.data]
    for plane in range(61):
        assert drawn.count(round(grid.world_to_data((plane, 0, 0))[0])) >= 10


@pytest.mark.parametrize(
    ("moving", "shape"),
    [
        (Image(np.zeros((100, 100, 3), np.uint8)), (90, 80, 3)),
        (Image(np.zeros((6, 2, 100, 100)), scale=(5, 1, 1, 1)), (6, 2, 90, 80)),
        (Labels(np.zeros((100, 100), np.int32)), (90, 80)),
        (Image(da.zeros((100, 100))), (90, 80)),
        (Image([np.zeros((100, 100)), np.zeros((50, 50))]), (90, 80)),
    ],
)
def test_kinds_of_image(model, moving, shape):
    warped = registered(model, moving, Image(np.zeros((90, 80)))).warped
    assert (type(warped), warped.data.shape, warped.multiscale, warped.dtype) == (
        type(moving),
        shape,
        moving.multiscale,
        moving.dtype,
    )
    np.testing.assert_array_equal(warped.scale, moving.scale)
    assert (
        lr.register_layers(
            moving, model.layers[1], Points(MOVING), Points(FIXED), viewer=model
        ).warped
        in model.layers
    )
    assert len(model.layers) == 4


def test_spatial_axes_may_be_any():
    image = np.random.default_rng(0).random((100, 6, 100))
    points = [Points(np.insert(side, 1, 0, axis=1)) for side in (MOVING, FIXED)]
    result = lr.register_layers(Image(image), Image(image), *points, spatial_axes=(0, 2))
    np.testing.assert_allclose(
        result.warped.data[:, 4], lr.register(MOVING, FIXED).warp(image[:, 4]), atol=1e-9
    )


def test_bad_layers_are_refused_and_left_alone(model):
    images = [model.add_image(np.zeros((9, 9))) for _ in range(2)]
    broken = MOVING.copy()
    broken[3] = np.nan
    for points, message in (
        (MOVING[:5], "Unequal counts"),
        (np.zeros((25, 3)), "Mixed dimensions"),
        (broken, "NaN or infinite in pair 4"),
    ):
        with np.errstate(invalid="ignore"), pytest.raises(lr.LandmarkError, match=message):
            lr.register_layers(*images, Points(points), Points(FIXED), viewer=model)
    assert len(model.layers) == 2


@pytest.fixture(params=["to fixed", "to moving"])
def reg(request):
    grids = {
        "moving_geometry": lr.Geometry((100, 100)),
        "fixed_geometry": lr.Geometry((50, 50), scale=2, translate=1),
    }
    registration = lr.register(MOVING, FIXED, **grids)
    return registration if request.param == "to fixed" else registration.swapped()


def test_points_keep_features_and_colours(reg):
    layer = Points(
        [[0, 10, 20], [3, 30, 15]],
        features={"kind": ["a", "b"]},
        face_color=["red", "blue"],
        scale=(4, 2, 2),
        text="kind",
    )
    out = lr.warp_layer(reg, layer)
    np.testing.assert_allclose(
        world(out, out.data), np.column_stack([[0, 12], reg.to_fixed([[20, 40], [60, 30]])])
    )
    np.testing.assert_array_equal(out.face_color, layer.face_color)
    assert out.features["kind"].tolist() == out.text.values.tolist() == ["a", "b"]


def test_shapes_bend(reg):
    box = np.array([[10, 10], [10, 90], [90, 90], [90, 10]])
    layer = Shapes(
        [box, box, box[[0, 2]]],
        shape_type=["rectangle", "ellipse", "line"],
        features={"n": [1, 2, 3]},
        edge_color=["red", "lime", "blue"],
    )
    out = lr.warp_layer(reg, layer)
    square, circle, line = (reg.to_moving(world(out, shape)) for shape in out.data)
    assert out.shape_type == ["polygon", "polygon", "path"]
    assert min(map(len, out.data)) > 30
    np.testing.assert_allclose(np.abs(square - 50).max(axis=1), 40, atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(circle - 50, axis=1), 40, atol=0.06)
    np.testing.assert_allclose(line[:, 0], line[:, 1], atol=1e-3)
    np.testing.assert_array_equal(out.edge_color, layer.edge_color)
    assert out.features["n"].tolist() == [1, 2, 3]


def test_vectors_tracks_and_surfaces(reg):
    points = np.array([[20.0, 30], [40, 35], [45, 70]])
    expected = reg.to_fixed(points)
    vectors = lr.warp_layer(reg, Vectors([[points[0], points[1] - points[0]]], edge_color="cyan"))
    np.testing.assert_allclose(world(vectors, vectors.data[0].cumsum(axis=0)), expected[:2])
    assert vectors.edge_color.tolist() == [[0, 1, 1, 1]]
    tracks = lr.warp_layer(
        reg,
        Tracks(
            np.column_stack([[1, 1, 2], [0, 1, 2], points]),
            graph={2: [1]},
            features={"speed": [5.0, 6, 7]},
            color_by="speed",
        ),
    )
    np.testing.assert_allclose(
        world(tracks, tracks.data[:, 1:]), np.column_stack([[0, 1, 2], expected])
    )
    assert (tracks.graph, tracks.color_by, tracks.features["speed"].tolist()) == (
        {2: [1]},
        "speed",
        [5, 6, 7],
    )
    surface = lr.warp_layer(
        reg, Surface((points, np.array([[0, 1, 2]]), np.array([1.0, 2, 3])), colormap="magma")
    )
    np.testing.assert_allclose(world(surface, surface.vertices), expected)
    assert (surface.colormap.name, surface.vertex_values.tolist()) == ("magma", [1, 2, 3])


@pytest.mark.parametrize("layer", [Points(), Shapes(), Vectors()])
def test_empty_layers(reg, layer):
    assert len(lr.warp_layer(reg, layer).data) == 0


def test_a_shapes_or_labels_layer_confines_the_bending():
    images, region = (
        [Image(np.zeros((50, 50)), scale=(2, 2)) for _ in range(2)],
        np.zeros((100, 100), int),
    )
    region[20:60, 30:50] = 3
    plain, linear = (lr.register(MOVING, FIXED, method) for method in ("tps", "affine"))
    for mask in (Labels(region), Shapes([[[10, 15], [30, 25]]], scale=(2, 2))):
        reg = lr.register_layers(
            *images, Points(MOVING), Points(FIXED), mask=mask, mask_falloff=15
        ).registration
        np.testing.assert_allclose(reg.to_moving([55, 33]), plain.to_moving([55, 33]))
        np.testing.assert_allclose(reg.to_moving([85, 33]), linear.to_moving([85, 33]))
