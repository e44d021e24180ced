"""What each release offered is still offered.

A folder beside this file records one release. Add a folder for a new one; never edit an old one.
"""

import argparse
import importlib
import inspect
import json
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import npe2
import numpy as np
import pytest
from support import wavy

import napari_landmark_reg as lr
from napari_landmark_reg.cli.parser import build_parser

HERE = Path(__file__).parent
POSITIONAL = "POSITIONAL_OR_KEYWORD"


def recorded(name, wanted=lambda key: True):
    entries = [
        pytest.param(key, value, id=f"{file.parent.name}-{key}")
        for file in sorted(HERE.glob(f"*/{name}.json"))
        for key, value in json.loads(file.read_text("utf-8")).items()
        if wanted(key)
    ]
    assert entries
    return pytest.mark.parametrize(("key", "released"), entries)


@recorded("calls")
def test_a_call_takes_its_released_arguments(key, released):
    now = dict(inspect.signature(reduce(getattr, key.split("."), lr)).parameters)
    now.pop("self", None)
    positional = [name for name, kind, *_ in released if kind == POSITIONAL]
    assert list(now)[: len(positional)] == positional
    for name, kind, *default in released:
        parameter = now.pop(name)
        assert parameter.kind.name == kind
        if default == ["<function>"]:
            assert callable(parameter.default)
        elif default:
            assert parameter.default == default[0]
    assert [name for name, added in now.items() if added.default is added.empty] == []


@recorded("attributes", lambda key: key == "__all__")
def test_the_package_exports_its_released_names(key, released):
    assert [name for name in released if name not in lr.__all__ or not hasattr(lr, name)] == []


@recorded("attributes", lambda key: key == "register_layers")
def test_register_layers_gives_its_released_tuple(key, released):
    from napari.layers import Image, Points

    images = [Image(np.zeros((12, 12))) for _ in range(2)]
    result = lr.register_layers(*images, *map(Points, wavy(5, size=12)), "affine")
    assert isinstance(result, tuple)
    assert list(result._fields) == released  # one more would break unpacking


@recorded("attributes", lambda key: key not in ("__all__", "register_layers"))
def test_an_object_has_its_released_attributes(key, released):
    first, second = wavy(5)
    made = {
        "Geometry": lr.Geometry((2, 2)),
        "Image": lr.Image(np.zeros((2, 2)), "YX"),
        "Landmarks": lr.Landmarks(first, second),
        "PointSet": lr.PointSet(first),
        "Registration": lr.register(first, second),
        "Transform": lr.fit(first, second),
    }[key]
    assert isinstance(made, getattr(lr, key))
    assert [name for name in released if not hasattr(made, name)] == []


def test_the_error_and_the_warning_keep_their_bases():
    assert issubclass(lr.LandmarkError, ValueError)
    assert issubclass(lr.RegistrationWarning, UserWarning)


@recorded("methods")
def test_a_method_keeps_its_parameters_and_their_defaults(key, released):
    from napari_landmark_reg.methods import METHODS

    assert released.items() <= METHODS[key]().parameters.items()
    assert lr.fit(*wavy(8), key, **released)([50, 50]).shape == (2,)


def actions_of(command):
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return commands.choices[command]._actions


@recorded("flags", lambda key: " " not in key)
def test_the_program_takes_its_released_flags_without_a_command(key, released):
    (action,) = (a for a in build_parser()._actions if key in a.option_strings)
    assert action.nargs == released["nargs"]


@recorded("flags", lambda key: " " in key)
def test_a_command_takes_its_released_flags(key, released):
    command, flag = key.split()
    (action,) = (a for a in actions_of(command) if flag in (a.option_strings or [a.dest]))
    assert (action.nargs, action.default) == (released["nargs"], released["default"])
    assert action.required <= released["required"]
    assert action.choices is None or set(released["choices"]) <= set(action.choices)
    assert action.choices is None or released["choices"]


@pytest.mark.parametrize("file", sorted(HERE.glob("*/flags.json")), ids=lambda f: f.parent.name)
def test_no_released_command_has_gained_a_required_flag(file):
    released = json.loads(file.read_text("utf-8"))
    for command in {key.split()[0] for key in released if " " in key}:
        required = [(a.option_strings or [a.dest])[0] for a in actions_of(command) if a.required]
        assert [flag for flag in required if f"{command} {flag}" not in released] == []


@recorded("manifest")
def test_the_manifest_keeps_its_contributions(key, released):
    offered = npe2.PluginManifest.from_distribution("napari-landmark-reg").contributions
    now = {
        "commands": [command.id for command in offered.commands],
        "widgets": [[widget.command, widget.display_name] for widget in offered.widgets],
        "samples": [[sample.command, sample.key] for sample in offered.sample_data],
        "readers": [[r.command, name] for r in offered.readers for name in r.filename_patterns],
        "writers": [[w.command, end] for w in offered.writers for end in w.filename_extensions],
        "menus": [[menu, item.command] for menu, items in offered.menus.items() for item in items],
    }[key]
    assert [entry for entry in released if entry not in now] == []


def test_a_method_can_be_added_as_the_first_manual_showed(monkeypatch):
    from napari_landmark_reg import methods
    from napari_landmark_reg.transforms import kernels
    from napari_landmark_reg.transforms.radii import radius_holding
    from napari_landmark_reg.transforms.spline import RadiusSpline

    @dataclass(frozen=True, kw_only=True)
    class Cauchy(RadiusSpline):
        name = "cauchy"
        label = "Cauchy"
        summary = "A bump."

        def basis(self, ndim):
            return kernels.multiquadric(-2)

        def default_radius(self, pairs):
            return radius_holding(pairs, 2)

    monkeypatch.setitem(methods.METHODS, "cauchy", Cauchy)
    source, target = wavy(6)
    np.testing.assert_allclose(lr.fit(source, target, "cauchy")(source), target, atol=1e-8)


def test_the_editor_can_be_scripted_as_the_first_manual_showed():
    editor = importlib.import_module("napari_landmark_reg.plugin.model.editor").Editor()
    (pair,) = editor.add("moving", [[10, 20]])
    assert editor.next_click() == ("fixed", pair)
    editor.add("fixed", [[12, 25]])
    editor.rename(pair, "vessel")
    assert editor.table.names == ("vessel",)
    editor.undo()
    assert editor.table == lr.Landmarks([[10, 20]], [[12, 25]])
    assert editor.next_click() == ("moving", None)
