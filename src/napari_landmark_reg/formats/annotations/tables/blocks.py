"""Delimited text as blocks of bytes, in which some cells are exchanged and no other byte."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ....support.arrays import Ints
from ...text.source import Source
from .arrays import as_arrow

_BLOCK = 2**21  # bytes
_LONGEST_ROW = 2**24
_QUOTE, _RETURN = b'"\r'
_QUOTED = re.compile(rb'(\xef\xbb\xbf)? *"([^"]|"")*+" *')


@dataclass(frozen=True)
class Block:
    """Whole rows. `marks` are the places of the delimiters and line ends that close its cells."""

    content: bytes
    marks: Ints
    firsts: Ints  # for each row, the index of its first mark
    counts: Ints  # of each row's cells
    lines: Ints

    def spans(self, column: Ints | int, rows: Ints) -> tuple[Ints, Ints]:
        """Where cells start and end. One that a short row lacks is empty, at the row's end."""
        last = self.counts[rows] - 1
        at = self.firsts[rows] + np.minimum(column, last)
        starts, ends = np.where(at > 0, self.marks[at - 1] + 1, 0), self.marks[at]
        ends -= (np.frombuffer(self.content, np.uint8)[ends - 1] == _RETURN) & (ends > starts)
        return np.where(column > last, ends, starts), ends

    def cells(self, column: int, rows: Ints) -> pa.Array:
        """As bytes, with any quotes."""
        pieces = self._pieces(np.column_stack(self.spans(column, rows)))
        return pieces.take(as_arrow(np.arange(1, 2 * len(rows), 2)))

    def exchanged(self, spans: Sequence[tuple[Ints, Ints]], texts: Sequence[pa.Array]) -> bytes:
        """With other text in some spans, which do not overlap."""
        edges = np.concatenate([np.column_stack(span) for span in spans])
        order = np.argsort(edges[:, 0], kind="stable")
        pieces = self._pieces(edges[order])
        choice = np.arange(len(pieces))
        choice[1::2] = len(pieces) + order
        every = pa.concat_arrays([pieces, *(text.cast(pieces.type) for text in texts)])
        _, offsets, data = every.take(as_arrow(choice)).buffers()
        return bytes(data[: np.frombuffer(offsets, np.int64)[len(choice)]])

    def with_delimiter(self, delimiter: str) -> bytes:
        """A cell that holds the new one, or a stray quote, is put in quotes."""
        codes = np.frombuffer(self.content, np.uint8).copy()
        inner = np.delete(self.marks, self.firsts + self.counts - 1)
        troubled = np.flatnonzero((codes == ord(delimiter)) | (codes == _QUOTE))
        cells = np.unique(np.searchsorted(self.marks, troubled))
        rows = np.searchsorted(self.firsts, cells, "right") - 1
        starts, ends = self.spans(cells - self.firsts[rows], rows)
        codes[inner] = ord(delimiter)
        is_bare = (codes[starts] != _QUOTE) | (codes[ends - 1] != _QUOTE) | (ends - starts < 2)
        starts, ends = starts[is_bare], ends[is_bare]
        texts = [self.content[start:end] for start, end in zip(starts, ends, strict=True)]
        quoted = [
            text if _QUOTED.fullmatch(text) else b'"%s"' % text.replace(b'"', b'""')
            for text in texts
        ]
        changed = replace(self, content=codes.tobytes())
        return changed.exchanged([(starts, ends)], [pa.array(quoted, pa.large_binary())])

    def _pieces(self, edges: Ints) -> pa.Array:
        """The bytes before the first span, in it, up to the next, and so on. None are copied."""
        offsets = np.concatenate([[0], edges.ravel(), [len(self.content)]], dtype=np.int64)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self.content)]
        return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def blocks_of(source: Source, read: Callable[[int], bytes], delimiter: str) -> Iterator[Block]:
    """`source` is the text's start. The last row need not have a line end."""
    has_only_returns = b"\r" in source.content and b"\n" not in source.content
    line_end, mark = b"\r" if has_only_returns else b"\n", delimiter.encode()
    rest, line = b"", 1
    while True:
        more = read(_BLOCK)
        if not (content := rest + more):
            return
        is_open = not more and not content.endswith(line_end)
        codes = np.frombuffer(content + line_end if is_open else content, np.uint8)
        marks = np.flatnonzero((codes == mark[0]) | (codes == line_end[0]))
        breaks = marks[codes[marks] == line_end[0]]
        if _QUOTE in content:
            marks = marks[np.searchsorted(_quotes(codes, mark + line_end), marks) % 2 == 0]
        lasts = np.flatnonzero(codes[marks] == line_end[0])
        if not len(lasts):
            if not more or len(content) > _LONGEST_ROW:
                raise source.error("a quote is never closed, or the row never ends.", line)
            rest = content
            continue
        end, firsts = marks[lasts[-1]] + 1, np.append(0, lasts[:-1] + 1)
        lines = line + np.searchsorted(breaks, np.append(0, marks[lasts[:-1]] + 1))
        yield Block(content[:end], marks, firsts, lasts - firsts + 1, lines)
        rest, line = content[end:], line + int(np.searchsorted(breaks, end))


def _quotes(codes: np.ndarray, marks: bytes) -> Ints:
    """The places of those that open and close cells. One within a cell, as in 5" disc, is text."""
    places = np.flatnonzero(codes == _QUOTE)
    before = codes[places[::2] - 1][places[::2] > 0]
    after = codes[places[1::2][places[1::2] < len(codes) - 1] + 1]
    if np.isin(before, list(marks + b'"')).all() and np.isin(after, list(marks + b'"\r')).all():
        return places
    start = rb"(?:\A(?:\xef\xbb\xbf)?|(?<=[%s])) *" % re.escape(marks)
    end = rb'(?:(")(?= *(?:[\r%s]|\Z))|\Z)' % re.escape(marks)
    cells = re.finditer(start + rb'(")(?:[^"]|"")*+' + end, codes.tobytes())
    return np.array([at for cell in cells for at in (cell.start(1), cell.start(2)) if at >= 0], int)
