"""Numbers between NumPy and Arrow. pyarrow's own conversions load pandas, which is slow."""

import numpy as np
import pyarrow as pa

from ....support.arrays import Floats


def as_arrow(values: np.ndarray) -> pa.Array:
    """NaN becomes null."""
    is_known = values == values
    validity = None if is_known.all() else pa.py_buffer(np.packbits(is_known, bitorder="little"))
    buffers = [validity, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def as_floats(column: pa.Array) -> Floats:
    """Null becomes NaN."""
    numbers = column.cast(pa.float64(), safe=False)
    if numbers.null_count or not len(numbers):
        return np.asarray(numbers.to_numpy(zero_copy_only=False))
    return np.frombuffer(numbers.buffers()[1], float, len(numbers), 8 * numbers.offset)


def added_column(kind: str, values: Floats) -> pa.Array:
    """Labels are whole numbers."""
    return as_arrow(values).cast(pa.int64()) if kind == "label" else as_arrow(values)
