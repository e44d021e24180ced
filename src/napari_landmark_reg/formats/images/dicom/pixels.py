"""Decode frames, and turn their stored numbers into what they mean."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ....support.errors import LandmarkError, counted
from ....support.extras import require
from ..checking import cause_of, warn_of_excess
from ..colour import inverted, rgb_of_ycbcr
from .frames import Frame, frame_count, pydicom


def stored_frames(path: Path) -> Iterator[np.ndarray]:
    """Grey or RGB, in the file's order."""
    file = pydicom().dcmread(path, force=True)
    if not any(f"{kind}PixelData" in file for kind in ("", "Float", "DoubleFloat")):
        raise LandmarkError(f"{path.name} is cut short, or holds a header and no pixels")
    if "TransferSyntaxUID" not in file.file_meta:
        syntax = pydicom().uid
        by_encoding = {
            (True, True): syntax.ImplicitVRLittleEndian,
            (False, False): syntax.ExplicitVRBigEndian,
        }
        stated = by_encoding.get(file.original_encoding, syntax.ExplicitVRLittleEndian)
        file.file_meta.TransferSyntaxUID = stated
    try:
        if file.file_meta.TransferSyntaxUID.is_compressed:
            count = frame_count(file)
            for encoded in pydicom().encaps.generate_frames(file.PixelData, number_of_frames=count):
                yield decoded(file, encoded)
        else:
            file.NumberOfFrames = frame_count(file)
            if "PixelData" in file:
                stated = pydicom().pixels.utils.get_expected_length(file)
                warn_of_excess(path, len(file.PixelData), stated)
            values = pydicom().pixels.pixel_array(file, allow_excess_frames=False)
            yield from values if frame_count(file) > 1 else [values]
    except LandmarkError:
        raise
    except Exception as error:  # each codec has its own types
        cause = cause_of(error).partition(". ")[0]
        raise LandmarkError(f"the pixels of {path.name} are damaged ({cause})") from error


def decoded(header: Any, encoded: bytes) -> np.ndarray:
    """One compressed frame. pydicom's own plugins for lossless JPEG are not freely licensed."""
    library, syntax = pydicom(), header.file_meta.TransferSyntaxUID
    options = library.pixels.as_pixel_options(header, number_of_frames=1)
    options.pop("extended_offsets", None)
    try:
        one_frame = library.encaps.encapsulate([encoded])
        return np.asarray(library.pixels.get_decoder(syntax).as_array(one_frame, **options)[0])
    except (RuntimeError, NotImplementedError):
        codecs = require("imagecodecs", f"DICOM as {syntax.name}")
    if syntax in library.uid.JPEGLSTransferSyntaxes:
        values = codecs.jpegls_decode(encoded)
    elif syntax in library.uid.JPEG2000TransferSyntaxes:
        values = codecs.jpeg2k_decode(encoded)
    elif syntax in library.uid.JPEGTransferSyntaxes:
        as_stored = {"colorspace": "RGB", "outcolorspace": "RGB"}
        values = codecs.jpeg_decode(encoded, **as_stored if header.SamplesPerPixel == 3 else {})
    else:
        bits = counted(header.BitsAllocated, "bit")
        raise LandmarkError(f"its compression, {syntax.name} at {bits} a pixel, cannot be decoded")
    if header.PhotometricInterpretation.startswith("YBR_FULL"):
        return rgb_of_ycbcr(values)
    spare = 8 * stored_type(header).itemsize - header.BitsStored
    return np.asarray((values.astype(stored_type(header)) << spare) >> spare)  # extends the sign


def stored_type(header: Any) -> np.dtype:
    if header.get("PixelRepresentation") is None and header.BitsAllocated >= 32:
        return np.dtype(f"f{header.BitsAllocated // 8}")
    kind = "i" if header.get("PixelRepresentation") else "u"
    return np.dtype(f"{kind}{max(header.BitsAllocated // 8, 1)}")


def is_palette(header: Any) -> bool:
    return bool(header.get("PhotometricInterpretation") == "PALETTE COLOR")


def meant_type(frames: list[Frame]) -> np.dtype:
    """The least that holds every frame's values once they are rescaled."""
    header = frames[0].dataset
    stored = np.result_type(*{stored_type(frame.dataset) for frame in frames})
    if is_palette(header):
        return np.dtype(f"u{header.RedPaletteColorLookupTableDescriptor[2] // 8}")
    rescales = np.array([frame.rescale for frame in frames])
    if header.get("ModalityLUTSequence"):
        return np.dtype(np.uint16)
    if (rescales == (1, 0)).all():
        return stored
    if stored.kind == "f" or (rescales % 1).any():
        return np.result_type(stored, np.float32)
    bits = max(int(frame.dataset.BitsStored) for frame in frames) - (stored.kind == "i")
    ends = np.outer(rescales[:, 0], (-(2.0**bits) * (stored.kind == "i"), 2.0**bits - 1))
    ends += rescales[:, 1:]
    for dtype in (stored, np.int16, np.uint16, np.int32):
        if np.iinfo(dtype).min <= ends.min() and ends.max() <= np.iinfo(dtype).max:
            return np.dtype(dtype)
    return np.dtype(float)


def meant(frame: Frame, stored: np.ndarray, *, labels: bool) -> np.ndarray:
    header, (slope, intercept) = frame.dataset, frame.rescale
    if is_palette(header) and not labels:
        return np.asarray(pydicom().pixels.apply_color_lut(stored, header)[..., :3])
    if header.get("PhotometricInterpretation") == "MONOCHROME1" and stored.dtype.kind != "f":
        stored = inverted(-1 if stored.dtype.kind == "i" else 2**header.BitsStored - 1, stored)
    if header.get("ModalityLUTSequence"):
        return np.asarray(pydicom().pixels.apply_modality_lut(stored, header))
    return stored if (slope, intercept) == (1, 0) else stored * np.float64(slope) + intercept
