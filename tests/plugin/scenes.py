"""Viewers that are set up for a test."""

import numpy as np
from driver import PLUGIN, Driver
from qtpy.QtWidgets import QFileDialog

from napari_landmark_reg import samples

SAMPLE = samples.microscopy()
SPOTS = np.array([[80.0, 90], [90, 420], [430, 100], [420, 430], [250, 260], [150, 250]])
TRUTH = samples.microscopy_truth(SPOTS)


def bare(viewer, **moving):
    viewer.add_image(SAMPLE.fixed, name="first")
    viewer.add_image(SAMPLE.moving, name="second", **moving)
    return Driver(viewer)


def with_sample(viewer, key="microscopy"):
    viewer.open_sample(PLUGIN, key)
    return Driver(viewer)


def answer_dialogs(monkeypatch, *paths):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(paths[0]), ""))
    monkeypatch.setattr(
        QFileDialog, "getOpenFileNames", lambda *_: ([str(path) for path in paths], "")
    )


def likeness(first, second):
    return np.corrcoef(first[70:-70, 70:-70].ravel(), second[70:-70, 70:-70].ravel())[0, 1]
