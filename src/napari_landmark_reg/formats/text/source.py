"""The one place where a landmark file's bytes become text."""

import codecs
import json
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...support.atomic import PathLike
from ...support.errors import LandmarkError, warn

LARGEST_FILE = 2**30
DEEPEST_JSON = 64
_BLANK = ' \t,;"\x1a\xa0'  # a spreadsheet saves an empty row as its separators

# UTF-32's marks start like UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


@dataclass
class Source:
    """A file being read, which knows how to blame one of its lines."""

    path: Path
    content: bytes
    code_page: str | None = None

    @classmethod
    def open(cls, path: PathLike, code_page: str | None = None) -> "Source":
        file = Path(path).expanduser()
        try:
            if file.exists() and not file.is_file():
                raise LandmarkError(f"{file} is not a file.")
            if file.stat().st_size > LARGEST_FILE:
                raise LandmarkError(f"{file.name} is larger than the 1 GiB limit for landmarks.")
            return cls(file, file.read_bytes(), code_page)
        except OSError as error:
            raise LandmarkError(f"Cannot read {file}: {error.strerror or error}.") from error

    def error(self, cause: str, line: int | None = None) -> LandmarkError:
        where = self.path.name if line is None else f"{self.path.name}, line {line}"
        return LandmarkError(f"{where}: {cause}")

    def warn_of_guessed_encoding(self) -> None:
        if self.code_page is None and self.encoding == "cp1252":
            warn(
                f"{self.path.name} is not Unicode, so its names were read as Windows-1252. If "
                "they look wrong, give `encoding`."
            )

    @property
    def is_zip(self) -> bool:
        return self.content.startswith(b"PK\x03\x04")

    @cached_property
    def encoding(self) -> str:
        """What the file marks, or else what its bytes allow. Windows-1252 is the last resort."""
        for mark, encoding in _MARKS:
            if self.content.startswith(mark):
                return encoding
        if self.code_page is not None:
            return self.code_page
        head = self.content[:400]
        for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
            if head[zeros::2].count(0) > len(head) / 4 > 4 * head[others::2].count(0):
                return encoding
        try:
            self.content.decode("utf-8")
        except UnicodeDecodeError:
            return "cp1252"
        return "utf-8"

    @cached_property
    def text(self) -> str:
        """The text, with every kind of line end made a newline. Empty for a workbook."""
        if self.is_zip:
            return ""
        try:
            text = self.content.decode(
                self.encoding, "replace" if self.encoding == "cp1252" else "strict"
            )
        except LookupError as error:
            raise self.error(f"{self.encoding!r} is not a known encoding.") from error
        except UnicodeDecodeError as error:
            raise self.error(
                f"the {self.encoding} text is damaged at byte {error.start}."
            ) from error
        text = text.rstrip("\0").lstrip("\ufeff")
        if "\0" in text:
            raise self.error("this is not a text file or an .xlsx workbook.")
        return re.sub(r"\r\r\n|\r\n?", "\n", text)

    @cached_property
    def lines(self) -> list[tuple[int, str]]:
        """The lines that hold something, with their numbers."""
        numbered = enumerate(self.text.split("\n"), 1)
        return [(number, line) for number, line in numbered if line.strip(_BLANK)]

    @cached_property
    def document(self) -> dict[str, Any]:
        """The top JSON object; empty if the file is not JSON."""
        if not re.match(r"\s*(\{|\[\s*[\[{])", self.text):
            return {}
        codes = np.frombuffer(_JSON_STRING.sub("", self.text).encode(), np.uint8) | 0x20
        steps = (codes == ord("{")).view(np.int8) - (codes == ord("}")).view(np.int8)
        if np.cumsum(steps[steps != 0], dtype=np.int32).max(initial=0) > DEEPEST_JSON:
            raise self.error(f"the JSON is nested deeper than the limit of {DEEPEST_JSON} levels.")
        try:
            document = json.loads(self.text)
        except json.JSONDecodeError as error:
            raise self.error(f"the JSON is damaged ({error.msg}).", error.lineno) from error
        except ValueError as error:
            raise self.error("the JSON holds a number that is too long.") from error
        return document if isinstance(document, dict) and document else {"": document}
