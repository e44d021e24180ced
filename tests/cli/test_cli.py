import numpy as np
import pytest
import SimpleITK
import tifffile
from PIL import Image
from support import ome_zarr, space, wavy

import napari_landmark_reg as lr
from napari_landmark_reg.cli import main
from napari_landmark_reg.formats.images.registry import read_image

FIXED, MOVING = wavy(20, size=60)
IMAGE = np.random.default_rng(0).integers(0, 255, (64, 70), np.uint8)
PAIR = "--moving a.png --fixed b.png --landmarks pairs.csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(IMAGE).save("a.png")
    Image.fromarray(IMAGE[:62, :61]).save("b.png")
    lr.write_landmarks("pairs.csv", lr.Landmarks(np.clip(MOVING, 0, None), FIXED))
    for name, points in (("m.csv", np.clip(MOVING, 0, None)), ("f.csv", FIXED)):
        np.savetxt(name, points[:, ::-1], delimiter=",", header="X,Y", comments="")

    def run(line, status=0):
        try:
            found = main(line.split())
        except SystemExit as stop:
            found = stop.code
        output = capsys.readouterr()
        assert found == status, output.err
        return output.err if status else output.out

    return run


def expected(image=IMAGE, method="tps", order=1, **parameters):
    return lr.register(lr.read_landmarks("pairs.csv"), method=method, **parameters).warp(
        image, (62, 61), order=order
    )


@pytest.mark.parametrize("output", ["o.png", "o.tif", "o.ome.tif", "o.ome.zarr"])
def test_warp_gives_what_the_api_gives(run, output):
    assert "leave-one-out error" in run(
        "warp --moving a.png --fixed b.png --moving-landmarks m.csv --fixed-landmarks f.csv "
        f"-o {output}"
    )
    np.testing.assert_array_equal(read_image(output).data, expected())


def test_method_flags_labels_and_a_saved_registration(run):
    run(
        f"warp {PAIR} -o o.tif --method wendland --radius 40 --smoothness 4 --product "
        "--labels --save-registration r.lmreg.json"
    )
    run("warp --moving a.png --registration r.lmreg.json -o again.tif --interpolation nearest")
    for name in ("o.tif", "again.tif"):
        np.testing.assert_array_equal(
            tifffile.imread(name),
            expected(method="wendland", order=0, radius=40, smoothness=4, product=True),
        )


def test_many_images_with_colour_and_stacks(run):
    colour, stack = np.dstack([IMAGE] * 3), np.stack([IMAGE, IMAGE // 2] * 3)
    Image.fromarray(colour).save("c.jpg")
    tifffile.imwrite("s.tif", stack)
    run("warp --moving a.png c.jpg s.tif --fixed b.png --landmarks pairs.csv -o out")
    np.testing.assert_array_equal(
        tifffile.imread("out/c_warped.ome.tif"), expected(np.asarray(Image.open("c.jpg")))
    )
    np.testing.assert_array_equal(tifffile.imread("out/s_warped.ome.tif"), expected(stack))


def test_pixel_sizes_are_honoured(run):
    for name, image, size, unit in (("a", IMAGE, 500, "nm"), ("b", IMAGE[:62, :61], 2, "µm")):
        sizes = {
            f"PhysicalSize{axis}{part}": value
            for axis in "XY"
            for part, value in (("", size), ("Unit", unit))
        }
        tifffile.imwrite(f"{name}.ome.tif", image, metadata=sizes)
    table = lr.read_landmarks("pairs.csv")
    lr.write_landmarks("world.csv", lr.Landmarks(table.moving * 500, table.fixed * 2), "bigwarp")
    run("warp --moving a.ome.tif --fixed b.ome.tif --landmarks world.csv -o o.ome.zarr")
    result = read_image("o.ome.zarr")
    assert np.abs(np.asarray(result.data).astype(int) - expected()).max() <= 1
    assert (result.geometry.spacing.tolist(), result.geometry.unit) == ([2, 2], "micrometer")


@pytest.mark.parametrize("output", ["o.ome.zarr", "o.ome.tif"])
def test_on_a_cluster(run, cluster, output):
    run(f"warp {PAIR} -o {output} --scheduler {cluster.scheduler_address}")
    np.testing.assert_array_equal(read_image(output).data, expected())


def test_it_does_not_overwrite_unless_told(run):
    run(f"warp {PAIR} -o o.png")
    assert "--overwrite" in run(f"warp {PAIR} -o o.png --method rigid", 1)
    np.testing.assert_array_equal(read_image("o.png").data, expected())
    run(f"warp {PAIR} -o o.png --method rigid --overwrite")
    np.testing.assert_array_equal(read_image("o.png").data, expected(method="rigid"))


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"warp {PAIR} -o o.gif", 1, "Cannot tell the format"),
        (f"warp {PAIR} -o a.png --overwrite", 1, "replace an input"),
        (f"warp {PAIR} -o no/o.png", 1, "folder does not exist"),
        (f"warp {PAIR} -o o.png --radius 3", 1, "Unknown parameter 'radius' for tps"),
        (f"warp {PAIR} -o o.png --method magic", 2, "invalid choice"),
        (f"warp {PAIR} -o o.jpg --labels", 1, "blend labels"),
        ("warp --moving no.png --fixed b.png --landmarks pairs.csv -o o.png", 1, "no such file"),
        ("warp --moving m.csv --fixed b.png --landmarks pairs.csv -o o.png", 1, "as an image"),
        ("warp --moving a.png --fixed b.png --landmarks m.csv -o o.png", 1, "one set of points"),
        ("warp --moving a.png --landmarks pairs.csv -o o.png", 1, "Give --fixed"),
        ("warp --moving a.png -o o.png", 1, "Give --landmarks"),
        ("field --landmarks pairs.csv -o o.nrrd", 1, "Give --fixed"),
        ("", 2, "required"),
    ],
)
def test_bad_input_gives_one_line(run, line, status, message):
    (only,) = run(line, status).splitlines()
    assert message in only


def test_points_go_either_way(run):
    run("points m.csv --landmarks pairs.csv -o there.csv")
    run("points there.csv --landmarks pairs.csv --to moving -o back.csv")
    np.testing.assert_allclose(lr.read_landmarks("there.csv").points, FIXED, atol=1e-7)
    np.testing.assert_allclose(
        lr.read_landmarks("back.csv").points, lr.read_landmarks("m.csv").points, atol=1e-7
    )


def test_convert(run):
    run("convert f.csv m.csv --swap -o out.csv --format bigwarp")
    assert lr.read_landmarks("out.csv") == lr.read_landmarks("pairs.csv")


def test_field(run):
    run(f"field {PAIR} -o f.nrrd --direction moving-to-fixed")
    field = SimpleITK.DisplacementFieldTransform(SimpleITK.ReadImage("f.nrrd"))
    np.testing.assert_allclose(
        field.TransformPoint((30, 20))[::-1],
        lr.register(lr.read_landmarks("pairs.csv")).to_fixed([20, 30]),
    )


def test_compare(run, tmp_path):
    assert len(run("compare --landmarks pairs.csv -o t.csv --figure f.png").splitlines()) == 11
    assert len((tmp_path / "t.csv").read_text("utf-8").splitlines()) == 11
    assert np.asarray(Image.open("f.png")).std() > 10


def test_paper(run, tmp_path):
    rows = [
        line
        for line in run("paper -o p").splitlines()
        if line.startswith("| ") and "cervical" not in line
    ]
    assert sum("| yes |" in row for row in rows) == 40
    assert len(list((tmp_path / "p").glob("*.png"))) == 7


def test_the_demo_registers_the_sample(run):
    from skimage.data import immunohistochemistry

    run("demo --headless")
    inner = np.s_[60:-60, 60:-60]
    warped = np.asarray(Image.open("demo-output/warped.png"))[inner]
    assert np.corrcoef(warped.ravel(), immunohistochemistry()[inner].ravel())[0, 1] > 0.95
    assert Image.open("demo-output/before-after.png").width > 1000


def test_a_plate_is_never_replaced(run, tmp_path):
    for well in "AB":
        ome_zarr(tmp_path / f"plate.zarr/{well}", IMAGE, space("yx", None), [1, 1])
    inside = "--moving plate.zarr/A --fixed plate.zarr/B --landmarks pairs.csv"
    assert "replace an input" in run(f"warp {inside} -o plate.zarr --overwrite", 1)
    assert "not replaced" in run(f"warp {PAIR} -o plate.zarr --overwrite", 1)
    np.testing.assert_array_equal(read_image("plate.zarr/B").data, IMAGE)


def test_series_resolution_and_rescaling(run):
    with tifffile.TiffWriter("big.tif", ome=True) as writer:
        writer.write(IMAGE[:9])
        writer.write(IMAGE.repeat(3, 0).repeat(3, 1))
    run(f"warp {PAIR} -o o.png --save-registration r.lmreg.json --interpolation nearest")
    big = "warp --moving big.tif --series 1 --registration r.lmreg.json --rescale --overwrite"
    run(f"{big} -o big.png --interpolation nearest")
    assert np.mean(read_image("big.png").data == read_image("o.png").data) > 0.98
    run(f"{big} -o big.ome.tif --resolution 0.5,0.25 --antialias")
    assert read_image("big.ome.tif").data.shape == (124, 244)
