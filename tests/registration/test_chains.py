"""One registration after another."""

import numpy as np
import pytest
import SimpleITK
import tifffile
from support import pixels, wavy

import napari_landmark_reg as lr
from napari_landmark_reg.cli import main

GRID = lr.Geometry((100, 100))
POINTS = np.random.default_rng(0).uniform(10, 90, (50, 2))


def step(seed, method="tps", moving=GRID, fixed=GRID, **settings):
    first, second = wavy(20, seed=seed, noise=0.005)
    points = moving.to_world(first), fixed.to_world(second)
    return lr.register(*points, method, moving_geometry=moving, fixed_geometry=fixed, **settings)


@pytest.mark.parametrize(
    "methods", [("tps", "wendland"), ("affine", "shepard"), ("translation", "rigid")]
)
@pytest.mark.parametrize("fit_from", ["fixed", "moving"])
def test_a_chain_maps_as_its_steps_do_and_resamples_within_the_tolerance(methods, fit_from):
    first, second = step(1, methods[0], fit_from=fit_from), step(2, methods[1])
    chain = first.then(second)
    np.testing.assert_allclose(chain.to_fixed(POINTS), second.to_fixed(first.to_fixed(POINTS)))
    np.testing.assert_allclose(chain.swapped().to_fixed(chain.to_fixed(POINTS)), POINTS)
    wanted = first.to_moving(second.to_moving(pixels(GRID.shape))).T.reshape(2, 100, 100)
    inside = ((wanted > 0) & (wanted < 99)).all(axis=0)
    assert np.abs(chain.warp(np.indices(GRID.shape, float)) - wanted)[:, inside].max() < 0.05


@pytest.mark.parametrize("middle", [lr.Geometry((100, 100), scale=0.002, unit="mm"), GRID])
def test_the_middle_image_may_be_in_another_unit(middle):
    first, second = (
        step(1, fixed=lr.Geometry((100, 100), scale=2, unit="um")),
        step(2, moving=middle),
    )
    wanted = second.to_fixed(middle.to_world(first.to_fixed(POINTS) / 2))
    np.testing.assert_allclose(first.then(second).to_fixed(POINTS), wanted)


def test_itk_reads_a_chain_as_one_field(tmp_path):
    chain = step(1).then(step(2)).then(step(3, "affine"))
    chain.export_field(tmp_path / "f.nrrd")
    field = SimpleITK.Cast(SimpleITK.ReadImage(tmp_path / "f.nrrd"), SimpleITK.sitkVectorFloat64)
    landed = SimpleITK.DisplacementFieldTransform(field).TransformPoint((30.0, 60.0))
    np.testing.assert_allclose(landed[::-1], chain.to_moving([60, 30]), atol=1e-4)


def test_sides_that_do_not_meet_are_refused_by_name():
    with pytest.raises(lr.LandmarkError, match=r"100×100 pixels.*50×60 pixels.*do not meet"):
        step(1).then(step(2, moving=lr.Geometry((50, 60))))
    with pytest.raises(lr.LandmarkError, match="do not meet"):
        step(1).then(lr.register(*wavy(8, ndim=3)))


def test_the_flag_given_twice(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    image = np.random.default_rng(0).random((100, 100), "f4")
    for name in "abc":
        tifffile.imwrite(f"{name}.tif", image)
    for seed, (moving, fixed) in enumerate(["ab", "bc"]):
        step(seed).save("pairs.lmreg.json")
        files = ["--moving", f"{moving}.tif", "--fixed", f"{fixed}.tif", "-o", f"{moving}.ome.tif"]
        saving = ["--save-registration", f"{moving}{fixed}.lmreg.json"]
        assert main(["warp", *files, "--registration", "pairs.lmreg.json", *saving]) == 0
    both = ["--registration", "ab.lmreg.json", "--registration", "bc.lmreg.json"]
    assert main(["warp", "--moving", "a.tif", *both, "-o", "out.ome.tif"]) == 0
    wanted = step(0).then(step(1)).warp(image)
    np.testing.assert_allclose(tifffile.imread("out.ome.tif"), wanted, atol=0.01)
    assert main(["affine", *both[2:], *both[:2], "-o", "m.txt"]) == 1
    assert "c.tif" in capsys.readouterr().err
    assert main(["affine", *both, "--method", "rigid", "-o", "m.txt"]) == 1
