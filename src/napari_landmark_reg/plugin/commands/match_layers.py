"""The layers in the user's viewer that show what a search found, and where it failed."""

from napari.layers import Layer

from ...data.unmatched import Unmatched
from ...support.arrays import Ints
from ..job.inputs import Inputs
from ..layers import outputs, results
from ..layers.landmark_layers import role_of
from ..model.error_colours import COLOURS
from ..support.background import BackgroundWorker

_ROLES = ("unmatched", "found")


class MatchLayers:
    """Unmatched parts are shown unasked; found pairs only if `shows_found`."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._viewer = inputs, inputs.viewer
        self.worker, self.shows_found = BackgroundWorker(), False
        self._shown: tuple[Unmatched | None, object] = (None, None)

    def show(self, colour_numbers: Ints) -> None:
        """Those of the editor's rows."""
        inputs, table = self._inputs, self._inputs.editor.table
        if not inputs.has_images:
            self.remove()
            return
        fixed, rows = inputs.frames["fixed"], table.found & table.usable
        origin = outputs.origin_of(inputs.images["fixed"][0])
        if self.shows_found and rows.any():
            colours = [COLOURS[number] for number in colour_numbers[rows]]
            self._put(results.found_output(table.fixed[rows], colours, fixed, origin))
        else:
            self._remove("found")
        unmatched = table.unmatched if rows.any() else None
        if (unmatched, fixed) != self._shown:  # so a layer that the user has deleted stays away
            self._shown = unmatched, fixed
            self.worker.cancel()
            self._remove("unmatched")
            if unmatched is not None:
                self.worker.submit(
                    lambda _: results.unmatched_output(unmatched, fixed, origin), self._put
                )

    def forget(self, layer: Layer) -> None:
        if role_of(layer) == "found":
            self.shows_found = False

    def raise_to_top(self) -> None:
        layers = self._viewer.layers
        for role in _ROLES:
            if (layer := outputs.find(self._viewer, role)) is not None:
                layers.move(layers.index(layer), len(layers))

    def remove(self) -> None:
        self.worker.cancel()
        self._shown = (None, None)
        for role in _ROLES:
            self._remove(role)

    def _put(self, output: outputs.Output) -> None:
        outputs.show(self._viewer, output)

    def _remove(self, role: str) -> None:
        if (layer := outputs.find(self._viewer, role)) is not None:
            outputs.remove(self._viewer, layer)
