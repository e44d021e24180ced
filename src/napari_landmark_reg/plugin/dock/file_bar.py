"""Load, Save and Export."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMenu, QVBoxLayout, QWidget

from ...formats.landmarks.on_images import FilesOnImages
from ...formats.landmarks.registry import WRITERS, writer_for
from ..commands.workbench import Workbench
from ..layers.landmark_layers import side_named
from ..support.controls import ask_where, button, confirm_replace, row
from .load_dialog import LoadDialog

IMAGE_KINDS = {
    "OME-TIFF": (".ome.tif", ".tif", ".tiff"),
    "OME-Zarr": (".ome.zarr", ".zarr"),
    "NIfTI": (".nii.gz", ".nii"),
    "NRRD": (".nrrd",),
    "MetaImage": (".mha",),
    "PNG or JPEG": (".png", ".jpg", ".jpeg"),
}
_LANDMARK_SUFFIXES = tuple(suffix for writer in WRITERS.values() for suffix in writer.suffixes)
_FIELD_KINDS = {"NRRD": (".nrrd",), "MetaImage": (".mha",), "NIfTI": (".nii.gz", ".nii")}
_MATRIX_KINDS = {"ITK transform": (".tfm",), "Text": (".txt", ".csv")}


class FileBar(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._folder = bench, Path()
        self.dialog: LoadDialog | None = None
        self.load = button(
            "Load…",
            "Open landmarks of any known format: one paired file, or the moving and the "
            "fixed file together.",
            self._ask_load,
        )
        self.save = button(
            "Save…",
            "Save the pairs, the method and the images' geometry.",
            partial(self._ask_save, "lmreg"),
        )
        self.export = button(
            "Export",
            "Write landmarks, the warped image or the displacement field for other tools.",
            lambda: None,
        )
        menu = QMenu(self.export)
        entries: list[tuple[str, Callable[[], None]]] = [
            (f"{writer.label}…", partial(self._ask_save, name))
            for name, writer in WRITERS.items()
            if name != "lmreg"
        ]
        entries += [
            ("Warped image…", self._ask_image),
            (
                "Displacement field, fixed to moving (resamples images)…",
                partial(self._ask_field, "fixed_to_moving"),
            ),
            ("Displacement field, moving to fixed…", partial(self._ask_field, "moving_to_fixed")),
            ("Affine matrix…", self._ask_matrix),
        ]
        for text, action in entries:
            menu.addAction(text).triggered.connect(lambda *_, action=action: action())
        self.export.setMenu(menu)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(self.load, self.save, self.export))

    def open(self, paths: list[str]) -> None:
        """Two files are put in the order that their names suggest; the dialog can swap them."""
        paths = sorted(
            paths,
            key=lambda path: {"moving": 0, "fixed": 2}.get(side_named(Path(path).name) or "", 1),
        )
        self._folder = Path(paths[0]).parent

        def review(found: FilesOnImages) -> None:
            self.dialog = LoadDialog(self, self._bench, found, [Path(path).name for path in paths])
            self.dialog.open()

        self._bench.attempt(partial(self._bench.files.read, paths, review))

    def _ask_load(self) -> None:
        paths, _ = QFileDialog.getOpenFileNames(
            self, "Load landmarks", str(self._folder), "All files (*)"
        )
        if paths:
            self.open(paths)

    def _ask(
        self,
        title: str,
        stem: str,
        kinds: Mapping[str, tuple[str, ...]],
        others: tuple[str, ...] = (),
    ) -> str | None:
        path = ask_where(self, title, str(self._folder / stem), kinds, others)
        if path is not None:
            self._folder = Path(path).parent
        return path

    def _ask_save(self, name: str) -> None:
        writer = WRITERS[name]
        suffixes = (*writer.suffixes, ".csv") if name == "bigwarp" else writer.suffixes
        title, stem = f"Save as {writer.label}", f"landmarks{suffixes[0]}"
        path = self._ask(title, stem, {writer.label: suffixes}, _LANDMARK_SUFFIXES)
        if not path:
            return
        if not path.lower().endswith(suffixes):  # what was typed wins
            name = next(key for key, other in WRITERS.items() if other is writer_for(path))
        # The file dialog has asked about the typed name alone.
        others = [file for file in WRITERS[name].files(Path(path)) if file != Path(path)]
        if all(confirm_replace(self, file) for file in others if file.exists()):
            self._bench.attempt(partial(self._bench.files.save, path, name))

    def _ask_image(self) -> None:
        if path := self._ask("Export the warped image", "warped", IMAGE_KINDS):
            self._bench.attempt(
                partial(self._bench.files.export_image, path, self._bench.actions.output)
            )

    def _ask_matrix(self) -> None:
        if path := self._ask("Export the affine matrix", "affine", _MATRIX_KINDS):
            self._bench.attempt(partial(self._bench.files.export_affine, path))

    def _ask_field(self, direction: str) -> None:
        if path := self._ask("Export the displacement field", direction, _FIELD_KINDS):
            self._bench.attempt(partial(self._bench.files.export_field, path, direction))
