"""The commands that read and write files."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ...data.geometry import Geometry
from ...data.image import Image
from ...data.landmarks import Landmarks, dims_of
from ...data.masks import Mask
from ...formats.landmarks.on_images import FilesOnImages, read_onto_images
from ...formats.landmarks.registry import writer_for
from ...project import SIDES, ImageFile, ImageRef
from ...registration.registration import Registration
from ...support.errors import LandmarkError, counted
from ...support.progress import Progress
from ...transforms.base.method import Method
from ..job.autosaver import Autosaver
from ..job.inputs import Inputs
from ..layers.channels import find_image
from ..layers.image_to_layers import layers_as_saved
from ..layers.layer_warping import OutputSettings, export_layers
from ..layers.layers_to_image import grid_with_file
from ..layers.sections import onto_section
from ..layers.snapshots import Snapshot
from ..model.analysis import Drafts
from ..model.messages import Messages
from .queue import CommandQueue


class FileCommands:
    def __init__(
        self,
        inputs: Inputs,
        tasks: CommandQueue,
        messages: Messages,
        autosaver: Autosaver,
        drafts: Drafts,
    ) -> None:
        self._inputs, self._tasks, self._messages = inputs, tasks, messages
        self._editor, self._autosaver, self._drafts = inputs.editor, autosaver, drafts
        self.saving = CommandQueue(inputs, drafts, messages)  # of its own, so that it never waits

    def read(self, paths: Sequence[str], then: Callable[[FilesOnImages], None]) -> None:
        """Read landmark files. A saved registration is loaded at once; others go to `then`."""
        grids = self._grids_with_files()

        def work(progress: Progress) -> FilesOnImages:
            found = read_onto_images(paths, grids())
            if len(found.grids) < 2 and found.files[0].project is None:
                raise LandmarkError(
                    "Open the two images first, so that the points can be put on them."
                )
            return found

        def done(found: FilesOnImages) -> None:
            saved = found.files[0].project
            if saved is None:
                then(found)
                return
            self._inputs.load(saved)
            self._autosaver.mark_saved()

        self._tasks.run("Reading", work, done)

    def closed_images(self) -> list[ImageRef]:
        """Those of loaded work that are not in the viewer."""
        project, layers = self._inputs.unopened, list(self._inputs.viewer.layers)
        images = [getattr(project, side) for side in SIDES] if project else []
        return [image for image in images if not find_image(layers, image)]

    def missing_files(self) -> list[ImageFile]:
        """The files of loaded work whose images are not open, if they can all be found."""
        closed = self.closed_images()
        files = [file for image in closed for file in image.files]
        is_complete = all(image.files for image in closed)
        return files if is_complete and all(Path(file.path).exists() for file in files) else []

    def reopen_images(self) -> None:
        """Open the images of loaded work, placed as they were."""
        from ...formats.images.registry import read_image  # tifffile and Pillow are slow to load

        project, files, viewer = self._inputs.unopened, self.missing_files(), self._inputs.viewer
        if project is None or not files:
            raise LandmarkError("The files of those images cannot be found.")

        def work(_: Progress) -> dict[ImageFile, Image]:
            return {file: read_image(file.path, file.series) for file in files}

        def done(images: dict[ImageFile, Image]) -> None:
            for saved in (project.fixed, project.moving):
                for file in filter(images.__contains__, saved.files):
                    for layer in layers_as_saved(images[file], saved, file != saved.files[0]):
                        viewer.layers.append(layer)
            if self._inputs.frames:
                self._inputs.load(project)
            else:  # the pairs have waited for these, with any edits
                self._inputs.guess_images()
            self._messages.say("Reopened the images.")

        self._tasks.run("Reading", work, done, needs_job=True)

    def take(
        self,
        table: Landmarks,
        method: Method | None,
        fit_from: str | None = None,
        mask: Mask | None = None,
    ) -> None:
        """Replace the pairs by imported ones."""
        self._autosaver.put_aside()
        self._inputs.use_dims(dims_of(table))
        self._editor.load(table, method, fit_from, mask=mask)
        self._inputs.create_points()

    def save(self, path: str, format: str | None = None) -> None:
        """Unfinished work is saved too, though without errors."""
        writer, project, state = writer_for(path, format), self._inputs.project, self._editor.state
        grids = self._grids_with_files()
        is_whole = writer.suffixes[0].startswith(".lmreg")

        def work(progress: Progress) -> list[Path]:
            on_files = grids()
            if is_whole and not self._drafts.has(project):  # the fit may take a while
                writer.write(Path(path), project.with_grids(on_files), None)
            draft = self._drafts.get(project, progress)
            registration = None if draft.shortfall else draft.registration
            errors = None
            if registration and writer.has_errors:
                errors = registration.leave_one_out(progress=progress)
            saved = registration.project if registration else project
            return writer.write(Path(path), saved.with_grids(on_files), errors)

        def done(files: list[Path]) -> None:
            if is_whole:
                self._autosaver.mark_saved(state)
            self._messages.say(
                f"Saved {counted(len(project.landmarks), 'pair')} to "
                f"{' and '.join(file.name for file in files)}."
            )

        self.saving.run("Saving", work, done)

    def export_image(self, path: str, settings: OutputSettings) -> None:
        moving, (fixed, *_) = map(self._inputs.snapshots, self._inputs.sides)

        def work(registration: Registration, progress: Progress) -> None:
            export_layers(onto_section(registration), moving, fixed, settings, path, progress)

        self._export(path, work)

    def export_affine(self, path: str) -> None:
        self._export(path, lambda registration, _: registration.export_affine(path))

    def export_field(self, path: str, direction: str) -> None:
        self._inputs.require_images()

        def work(registration: Registration, progress: Progress) -> None:
            registration.export_field(path, direction=direction, progress=progress)

        self._export(path, work)

    def _export(self, path: str, work: Callable[[Registration, Progress], None]) -> None:
        grids = self._grids_with_files()

        def on_files(registration: Registration, progress: Progress) -> None:
            work(Registration(registration.project.with_grids(grids())), progress)

        self._tasks.with_fit(
            "Exporting", on_files, lambda _: self._messages.say(f"Wrote {Path(path).name}.")
        )

    def _grids_with_files(self) -> Callable[[], dict[str, Geometry]]:
        """For a worker to call, since it reads the images' files."""
        inputs = self._inputs
        frames = inputs.frames if inputs.has_images or not len(self._editor.table) else {}
        layers = {
            side: Snapshot.of(inputs.images[side][0], frame.axes) for side, frame in frames.items()
        }
        return lambda: {side: grid_with_file(layer) for side, layer in layers.items()}
