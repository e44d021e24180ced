"""The dock widget that registers a series."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QFileDialog, QMenu, QMessageBox, QSizePolicy, QVBoxLayout, QWidget

from ...data.landmarks import Landmarks
from ...series.files import natural_key
from ...series.members import Member, members_of
from ...series.remarks import doubts, summary
from ...series.series_file import SUFFIX
from ...support.errors import LandmarkError, counted
from ...support.progress import Progress
from ..commands.series_job import SeriesJob
from ..layers.channels import Channels
from ..layers.frames import unwrapped
from ..layers.series_layers import OpenImage, members_of_layers, open_images
from ..support.controls import ProgressRow, ask_where, button, heading, ignore_wheel, row
from .file_bar import IMAGE_KINDS
from .link_editor import LinkEditor
from .member_list import MemberList
from .series_form import SeriesForm
from .status_line import SeriesStatus

Reader = Callable[[str, Progress], Sequence[Member]]  # given the kind


class SeriesWidget(QWidget):
    """A thin view of its `job`."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = unwrapped(napari_viewer)
        self.job = job = SeriesJob(self._viewer)
        self.form, self.list, self.status = SeriesForm(), MemberList(), SeriesStatus()
        self.link_editor: LinkEditor | None = None
        self._reader: Reader | None = None
        self._folder, self._is_showing = Path(), False
        self._doubts: list[str] = []
        self._listed: Sequence[Member] = ()
        self._make_buttons()
        self._lay_out()
        job.changed.connect(self._show_job)
        job.messages.changed.connect(self._show_status)
        job.worker.busy_changed.connect(self._show_status)
        self.form.kind.activated.connect(self._on_kind)
        form = self.form
        for signal in (
            form.slice_step.valueChanged,
            form.drop_repeated.clicked,
            form.is_on_white.clicked,
        ):
            signal.connect(self._on_output)
        self.list.itemSelectionChanged.connect(self._show_status)
        self.list.itemDoubleClicked.connect(lambda *_: self.mend.click())
        self._show_job()

    def open_files(self, source: str | list[str]) -> None:
        """A folder, one stack, or several files."""
        self._choose(lambda kind, progress: members_of(source, kind, progress=progress))

    def open_layers(self, images: Sequence[Channels]) -> None:
        taken = [OpenImage.of(channels) for channels in images]
        self._choose(lambda kind, _: members_of_layers(taken, kind))

    def sizeHint(self) -> QSize:
        return QSize(380, 700)

    def event(self, event: QEvent) -> bool:
        # napari removes a dock widget by taking its parent away, with no close event.
        kind = event.type()
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and not self.parent()):
            self._end_mending()
            self.job.worker.close()
            self.setEnabled(False)
        return bool(super().event(event))

    def _make_buttons(self) -> None:
        def command(text: str, tip: str, action: Callable[[], object]) -> Any:
            return button(text, tip, partial(self.job.attempt, action))

        self.folder = command("Folder…", "Its images, ordered by number.", self._ask_folder)
        self.files = command("Files…", "Several images, or one stack.", self._ask_files)
        self.layers = button("Layers", "Images that are open in napari.", lambda: None)
        self.layers.setMenu(QMenu(self.layers))
        self.layers.menu().aboutToShow.connect(self._offer_layers)
        self.register = command("Register", "Find the links, and show the result.", self._register)
        self.register.setStyleSheet("font-weight: bold; padding: 5px")
        self.mend = command("Mend link", "Open the selected link in the panes.", self._mend)
        self.show_result = command("Show", "Add the result to the viewer.", self.job.show)
        self.load = command("Load…", "Open a saved series.", self._ask_load)
        self.save = command("Save…", "Save the links and the maps.", self._ask_save)
        self.export = command("Export…", "Write the result as one image file.", self._ask_export)

    def _lay_out(self) -> None:
        job, self._body, self._controls = self.job, QWidget(), QWidget()
        top = QVBoxLayout(self._controls)
        top.setContentsMargins(0, 0, 0, 0)
        for widget in (heading("Images", self.folder, self.files, self.layers), self.form):
            top.addWidget(widget)
        top.addWidget(self.register)
        self._results = row(self.mend, self.show_result, self.save, self.export, self.load)
        column = QVBoxLayout(self._body)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(4)
        progress = ProgressRow(job.worker, lambda: job.doing, job.cancel)
        for widget in (self._controls, self.list, self.status, progress, self._results):
            column.addWidget(widget, int(widget is self.list))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.addWidget(self._body, 1)
        self._body.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        ignore_wheel(self)
        self.setMinimumWidth(360)

    def _offer_layers(self) -> None:
        menu, images = self.layers.menu(), open_images(self._viewer)
        menu.clear()
        selected = [each for each in images if set(each) & set(self._viewer.layers.selection)]
        choices = [(f"All {len(images)} open images", images)] * (len(images) > 1)
        if 1 < len(selected) < len(images):
            choices.append((f"The {len(selected)} selected images", selected))
        choices += [(f"The stack {each[0].name}", [each]) for each in images if each[0].ndim > 2]
        for text, chosen in choices:
            use = partial(self.job.attempt, partial(self.open_layers, chosen))
            menu.addAction(text.replace("&", "&&")).triggered.connect(lambda *_, use=use: use())
        if not choices:
            menu.addAction("Open a stack, or several images, first").setEnabled(False)

    def _choose(self, reader: Reader) -> None:
        if self._may_leave():
            self._reader = reader
            self.job.choose(partial(reader, self.form.kind.currentData()))

    def _may_leave(self) -> bool:
        answers = QMessageBox.StandardButton
        question = "The links that you mended are not saved. Go on without them?"
        return not self.job.has_unsaved_links or bool(
            QMessageBox.question(self, "Register series", question) == answers.Yes
        )

    def _on_kind(self, *_: object) -> None:
        """It says how a stack is split, and whether members may be volumes."""
        members = self.job.members
        is_settled = members and all(each.image and each.stack is None for each in members)
        if self._reader is not None and not is_settled:
            self._choose(self._reader)

    def _on_output(self, *_: object) -> None:
        if not self._is_showing:
            self.job.output = self.form.output()
            if self.job.series is not None:
                self.job.show()

    def _register(self) -> None:
        self.form.slice_step.interpretText()
        self.job.output = self.form.output()
        self.job.register(self.form.settings())

    def _mend(self) -> None:
        ends, series = self.list.chosen_link(), self.job.series
        if ends is None or series is None:
            raise LandmarkError("Select a member, or one of its links.")
        members = {"moving": self.job.members[ends[0]], "fixed": self.job.members[ends[1]]}
        for member in members.values():
            if member.image is None:
                raise LandmarkError(member.problem)
        link = next(link for link in series.links if link.ends == set(ends))
        done = partial(self._on_mended, *ends)
        self.link_editor = LinkEditor(self, self._viewer.theme, members, link.landmarks, done)
        self._body.hide()
        self.layout().insertWidget(0, self.link_editor, 1)

    def _on_mended(self, moving: int, fixed: int, table: Landmarks | None) -> None:
        assert self.link_editor is not None
        autosave = self.link_editor.workbench.autosaver.path
        self._end_mending()
        if table is not None:
            self.job.mend(moving, fixed, table, autosave)

    def _end_mending(self) -> None:
        editor, self.link_editor = self.link_editor, None
        if editor is not None:
            editor.release()
            self._body.show()

    def _ask_folder(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "A folder of images", str(self._folder)):
            self._folder = Path(path).parent
            self.open_files(path)

    def _ask_files(self) -> None:
        if paths := QFileDialog.getOpenFileNames(self, "Images", str(self._folder))[0]:
            self._folder = Path(paths[0]).parent
            self.open_files(sorted(paths, key=natural_key) if len(paths) > 1 else paths[0])

    def _ask_load(self) -> None:
        kinds = f"Series (*{SUFFIX});;All files (*)"
        path = QFileDialog.getOpenFileName(self, "Load a series", str(self._folder), kinds)[0]
        if path and self._may_leave():
            self._folder, self._reader = Path(path).parent, None
            self.job.load(path)

    def _ask_save(self) -> None:
        name = str(self._folder / f"series{SUFFIX}")
        if path := ask_where(self, "Save the series", name, {"Series": (SUFFIX,)}):
            self.job.save(path)

    def _ask_export(self) -> None:
        if path := ask_where(self, "Export the result", str(self._folder / "series"), IMAGE_KINDS):
            self.job.export(path)

    def _show_job(self) -> None:
        job, self._is_showing = self.job, True
        if job.members is not self._listed:
            self._listed = job.members
            self.form.show_members(job.members)
            if job.series is not None:
                self.form.show_settings(job.series.solution.settings, job.output)
            job.output = self.form.output()
        self._is_showing = False
        self._doubts = doubts(job.series.solution) if job.series else []
        self.list.show_members(job.members, job.series)
        self._show_status()

    def _show_status(self, *_: object) -> None:
        job, is_idle = self.job, not self.job.worker.busy
        headline = "Choose a folder, files or layers"
        if job.series is not None:
            headline = summary(job.series.solution)
        elif job.members:
            headline = (
                f"{counted(len(job.members), 'image')}. Check their order, and press Register"
            )
        self.status.show_state(headline, self._doubts, job.messages)
        self._controls.setEnabled(is_idle)
        self._results.setEnabled(is_idle)
        self.register.setEnabled(bool(job.members))
        self.mend.setEnabled(self.list.chosen_link() is not None)
        for control in (self.show_result, self.save, self.export):
            control.setEnabled(job.series is not None)
