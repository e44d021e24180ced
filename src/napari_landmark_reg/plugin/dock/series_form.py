"""The settings of a series."""

from collections.abc import Sequence

from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QFormLayout, QWidget

from ...data.units import unit_symbol
from ...methods import METHODS
from ...series.members import Member, series_unit
from ...series.settings import SeriesSettings
from ..commands.series_job import SeriesOutput
from ..support.controls import narrow

_KINDS = {"sections": "Serial sections", "rounds": "Staining rounds", "time": "Time-lapse"}
_ALL = "(all)"


class SeriesForm(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.kind, self.reference, self.channel, self.method = (
            narrow(QComboBox()) for _ in range(4)
        )
        self.slice_step, self.mirror = QDoubleSpinBox(), QCheckBox("Some may be turned over")
        self.drop_repeated = QCheckBox("Keep one copy of that channel")
        self.is_on_white = QCheckBox("White round the images")
        for name, label in _KINDS.items():
            self.kind.addItem(label, name)
        for name, method in METHODS.items():
            self.method.addItem(method.label, name)
        self.method.setCurrentIndex(self.method.findData("auto"))
        self.slice_step.setRange(0, 1e6)
        self.slice_step.setDecimals(3)
        self.slice_step.setSpecialValueText("not given")
        self.slice_step.setKeyboardTracking(False)
        self.channel.setEditable(True)
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.setSpacing(4)
        for label, control, tip in (
            ("Kind", self.kind, "What the images are."),
            ("Reference", self.reference, "The member that stays as it is."),
            ("Channel", self.channel, "The one to match by: a name, or a number from 0."),
            ("", self.drop_repeated, "Leave the other rounds' copies out of the result."),
            ("Method", self.method, "Rigid and Translation bend nothing, so real motion stays."),
            ("", self.mirror, "A member is mirrored only if that matches clearly better."),
            ("Slice step", self.slice_step, "From one section to the next."),
            ("", self.is_on_white, "For brightfield images."),
        ):
            control.setToolTip(tip)
            self._form.addRow(label, control)
        self.kind.currentIndexChanged.connect(self._on_kind)
        self.show_members(())
        self._on_kind()

    def settings(self) -> SeriesSettings:
        channel = self.channel.currentText().strip()
        return SeriesSettings(
            self.kind.currentData(),
            self.reference.currentData(),
            None if channel in ("", _ALL) else channel,
            METHODS[self.method.currentData()](),
            self.mirror.isChecked(),
        )

    def output(self) -> SeriesOutput:
        step = self.slice_step.value() or None
        return SeriesOutput(self.drop_repeated.isChecked(), step, self.is_on_white.isChecked())

    def show_members(self, members: Sequence[Member]) -> None:
        images = [member.image for member in members if member.image]
        self.reference.clear()
        self.reference.addItem("(automatic)", None)
        for index, member in enumerate(members):
            self.reference.addItem(member.name, index)
        self.channel.clear()
        self.channel.addItem(_ALL)
        if first := next((image for image in images if len(image.channels) > 1), None):
            names = [each.name or str(index) for index, each in enumerate(first.channels)]
            self.channel.addItems(names)
        if images:
            self.slice_step.setSuffix(f" {unit_symbol(series_unit(members))}")
            self.is_on_white.setChecked("S" in images[0].axes)

    def show_settings(self, settings: SeriesSettings, output: SeriesOutput) -> None:
        self.kind.setCurrentIndex(self.kind.findData(settings.kind))
        self.reference.setCurrentIndex(0 if settings.reference is None else settings.reference + 1)
        self.channel.setEditText(_ALL if settings.channel is None else str(settings.channel))
        self.method.setCurrentIndex(self.method.findData(settings.method.name))
        self.mirror.setChecked(settings.may_mirror)
        self.slice_step.setValue(output.slice_step or 0)

    def _on_kind(self, *_: object) -> None:
        kind = self.kind.currentData()
        self.mirror.setChecked(SeriesSettings(kind).may_mirror)
        for control, is_shown in (
            (self.drop_repeated, kind == "rounds"),
            (self.slice_step, kind == "sections"),
            (self.is_on_white, kind != "rounds"),
        ):
            control.setVisible(is_shown)
            if (label := self._form.labelForField(control)) is not None:
                label.setVisible(is_shown)
