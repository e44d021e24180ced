"""The method and just its parameters, built from the registry."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, Widget

from ...methods import METHODS, make_method
from ...support.errors import LandmarkError
from ...transforms.base.method import Method
from ...transforms.base.parameters import Spec
from ..model.editor import Editor
from ..support.controls import ignore_wheel

_PER_PAIR = "per pair"


class MethodForm:
    """`choice` picks the method; its parameters are split between `basic` and `advanced`."""

    def __init__(self, editor: Editor, attempt: Callable[[Callable[[], object]], None]) -> None:
        self._editor, self._attempt = editor, attempt
        self.choice = ComboBox(
            name="method",
            label="Method",
            choices=[(kind.label, name) for name, kind in METHODS.items()],
        )
        self.fit_from = ComboBox(
            name="fit_from",
            label="Fit from",
            choices=("fixed", "moving"),
            tooltip=(
                "fixed fits the map that warping needs, as BigWarp does. moving fits the paper's "
                "map, and warps through its inverse."
            ),
        )
        self.basic, self.advanced = Container(), Container()
        self.fields: dict[str, Widget] = {}
        self._shown: Method | None = None
        self._showing = False
        self.choice.changed.connect(self._on_choice)
        self.fit_from.changed.connect(self._on_edit)
        self.show_state()

    def show_state(self) -> None:
        """Follow the editor, which undo or a loaded file may have changed."""
        state = self._editor.state
        if state.method is self._shown and self.fit_from.value == state.fit_from:
            return
        method, self._showing = state.method, True
        try:
            if self._shown is None or self._shown.name != method.name:
                self._build(method)
            self.choice.value, self.choice.tooltip = method.name, method.summary
            self.fit_from.value = state.fit_from
            for name, field in self.fields.items():
                value = method.parameters[name]
                field.value = _as_text(value) if isinstance(field, LineEdit) else value
                field.visible = method.specs()[name].applies(method.parameters)
        finally:
            self._shown, self._showing = method, False

    def commit(self) -> None:
        """Put what is typed into the editor, or raise if it is not valid."""
        current = self._editor.state.method
        values = {
            name: _parsed(field, current.parameters[name]) for name, field in self.fields.items()
        }
        method = make_method(current.name, values)
        if (method, self.fit_from.value) != (current, self._editor.state.fit_from):
            self._editor.set_method(method, self.fit_from.value)

    def _build(self, method: Method) -> None:
        self.basic.clear()
        self.advanced.clear()
        self.fields = {name: _field(name, spec) for name, spec in method.specs().items()}
        for name, field in self.fields.items():
            (self.advanced if method.specs()[name].advanced else self.basic).append(field)
            # A number is taken when it is finished, not at each digit.
            signal = field.native.editingFinished if isinstance(field, LineEdit) else field.changed
            signal.connect(self._on_edit)
        for form in (self.basic, self.advanced):
            ignore_wheel(form.native)

    def _on_choice(self, name: str) -> None:
        if not self._showing:
            self._editor.set_method(make_method(name, {}))

    def _on_edit(self) -> None:
        if not self._showing:
            self._attempt(self.commit)


def _field(name: str, spec: Spec) -> Widget:
    common = {"name": name, "label": spec.label, "tooltip": spec.help}
    if spec.choices:
        return ComboBox(choices=spec.choices, **common)
    if spec.kind is bool:
        return CheckBox(**common)
    # A spin box cannot be left empty, nor span nanometres to metres.
    field = LineEdit(**common)
    field.native.setPlaceholderText("automatic" if spec.optional else "")
    return field


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    return _PER_PAIR if isinstance(value, tuple) else f"{value:.6g}"


def _parsed(field: Widget, current: Any) -> Any:
    if not isinstance(field, LineEdit):
        return field.value
    if field.value.strip() == _as_text(current):
        return current  # with the digits that the field does not show
    return parsed_number(field)


def parsed_number(field: LineEdit) -> float | None:
    text = field.value.strip()
    try:
        return float(text.replace(",", ".")) if text else None
    except ValueError:
        raise LandmarkError(f"{field.label} must be a number, not {text!r}.") from None
