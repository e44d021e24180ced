"""The manual's examples run, and its tables and links match the code."""

import doctest
import importlib
import inspect
import re
import shlex
from pathlib import Path

import pytest

import napari_landmark_reg as lr
from napari_landmark_reg.cli import main
from napari_landmark_reg.cli.parser import build_parser
from napari_landmark_reg.methods import METHODS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = (ROOT / "docs" / "api.md").read_text("utf-8")


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("landmark-reg ")
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, tmp_path, monkeypatch):
    import npe2
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("napari_landmark_reg.methods.METHODS", dict(METHODS))
    namespace = {"viewer": ViewerModel()}  # as napari's console provides
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


def test_command_line_examples(tmp_path, monkeypatch):
    from PIL import Image

    from napari_landmark_reg import samples

    monkeypatch.chdir(tmp_path)
    sample = samples.microscopy()
    for name, image in (
        ("moving.png", sample.moving),
        ("stain2.png", sample.moving),
        ("mask.png", sample.moving[..., 0] // 128),
        ("fixed.png", sample.fixed),
    ):
        Image.fromarray(image).save(name)
    lr.write_landmarks("pairs.csv", sample.project.landmarks)
    for side in ("moving", "fixed"):
        Path(f"{side}.csv").write_text(
            "x,y\n" + "".join(f"{x},{y}\n" for y, x in getattr(sample.project.landmarks, side))
        )
    runnable = commands(ROOT / "docs" / "command-line.md")
    assert len(runnable) > 5
    for arguments in runnable:
        assert main(arguments) == 0, arguments
    for page in PAGES:
        for arguments in commands(page):
            assert build_parser().parse_args(arguments).run


@pytest.mark.parametrize(
    "module",
    [
        "data.geometry",
        "data.image",
        "data.landmarks",
        "methods",
        "registration.functions",
        "plugin.model.editor",
    ],
)
def test_docstring_examples(module):
    results = doctest.testmod(importlib.import_module(f"napari_landmark_reg.{module}"))
    assert (results.failed, results.attempted > 0) == (0, True)


@pytest.mark.parametrize("name", lr.__all__)
def test_the_reference_lists_every_public_name_and_argument(name):
    exported = getattr(lr, name)
    members = (
        {key: value for key, value in inspect.getmembers(exported) if key[0] != "_"}
        if inspect.isclass(exported) and not issubclass(exported, Exception)
        else {}
    )
    words = {name, *members}
    for function in filter(inspect.isfunction, [exported, *members.values()]):
        words |= set(inspect.signature(function).parameters) - {"self"}
    assert [word for word in words if not re.search(rf"\b{word}\b", API)] == []


def test_the_reference_lists_every_method_and_parameter():
    assert [
        word
        for name, method in METHODS.items()
        for word in (name, *method.specs())
        if f"`{word}`" not in API
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
