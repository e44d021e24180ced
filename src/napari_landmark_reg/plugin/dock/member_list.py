"""The members of a series in their order, each with its links."""

import html
import math
from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ...data.units import unit_symbol
from ...series.links import Link
from ...series.members import Member
from ...series.remarks import poor_links
from ...series.series import Series
from ...support.errors import rounded

_BAD, _DOUBTFUL = QColor(230, 60, 40), QColor(220, 140, 0)
_ENDS = Qt.ItemDataRole.UserRole


class MemberList(QTreeWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setHeaderLabels(["Member", "Error"])
        self.setIndentation(14)
        self.setUniformRowHeights(True)
        self.setExpandsOnDoubleClick(False)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.header().setStretchLastSection(False)
        self.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.header().setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)

    def chosen_link(self) -> tuple[int, int] | None:
        """The moving and the fixed member of the selected row."""
        ends = self.selectedItems()[0].data(0, _ENDS) if self.selectedItems() else None
        return (ends[0], ends[1]) if ends else None

    def show_members(self, members: Sequence[Member], series: Series | None) -> None:
        scrolled = self.verticalScrollBar().value()
        self.clear()
        poor = poor_links(series.solution) if series else []
        links: list[list[Link]] = [[] for _ in members]
        for link in series.links if series else ():
            for end in link.ends:
                links[end].append(link)
        for index, member in enumerate(members):
            item = QTreeWidgetItem(self, [f"{index}   {member.name}", ""])
            if member.problem:
                _mark(item, "unusable", _BAD, member.problem)
            if series is not None:
                _describe(item, index, links[index], series, poor)
        self.doItemsLayout()
        self.verticalScrollBar().setValue(scrolled)


def _describe(
    item: QTreeWidgetItem, index: int, links: list[Link], series: Series, poor: list[Link]
) -> None:
    """A member's row stands for the link that places it, or else for the one that should."""
    unit, left_out = unit_symbol(series.geometry.unit), series.left_out
    others = {link: sum(link.ends) - index for link in links}
    for link in sorted(links, key=others.__getitem__):
        child = QTreeWidgetItem(item, [f"to {others[link]}   {series.names[others[link]]}", ""])
        _show_link(child, link, unit, link in poor)

    def rank(link: Link) -> tuple[bool, ...] | tuple[int, ...]:
        is_idle = link.landmarks is None and index not in left_out
        is_own = link.moving == index
        return others[link] in left_out, is_idle, not is_own, abs(others[link] - index)

    if links:
        main = min(links, key=rank)
        _show_link(item, main, unit, any(link in poor for link in links))
    if index in left_out:
        _mark(item, "left out", _BAD, left_out[index])
    elif index == series.reference:
        _mark(item, "reference", None, "It stays as it is.")


def _show_link(item: QTreeWidgetItem, link: Link, unit: str, is_poor: bool) -> None:
    item.setData(0, _ENDS, [link.moving, link.fixed])
    if link.landmarks is None:
        _mark(item, "no match", _BAD, link.note)
        return
    words = [f"{rounded(link.error)} {unit}" if math.isfinite(link.error) else "not known"]
    is_partial = link.landmarks.unmatched is not None
    words += ["partly"] * is_partial + ["mended"] * link.is_mended
    _mark(item, ", ".join(words), _DOUBTFUL if is_poor or is_partial else None, link.note)


def _mark(item: QTreeWidgetItem, text: str, colour: QColor | None, tip: str) -> None:
    item.setText(1, text)
    for column in (0, 1):
        item.setToolTip(column, f"<p>{html.escape(tip)}</p>" * bool(tip))
        item.setData(column, Qt.ItemDataRole.ForegroundRole, colour)
