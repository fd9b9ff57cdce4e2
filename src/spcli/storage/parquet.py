"""Parquet files that say what made them."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spcli.errors import InputError
from spcli.scenario.schema import Scenario
from spcli.storage.files import Writer
from spcli.support.tables import Columns
from spcli.version import __version__

FORMAT_VERSION = 1
METADATA_KEY = b"spcli"


def provenance(scenario: Scenario, inputs: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "scenario": scenario.to_dict(),
        "inputs": dict(inputs),
    }


def parquet_writer(columns: Columns, metadata: Mapping[str, Any]) -> Writer:
    arrays = [_to_arrow(column) for column in columns.values()]
    table = pa.Table.from_arrays(arrays, list(columns), metadata={METADATA_KEY: json.dumps(metadata)})
    return partial(_write, table)


def read_metadata(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A result file's `format_version`, `package_version`, resolved `scenario`, `inputs` and any `warnings`."""
    try:
        with Path(path).open("rb") as stream:
            metadata: dict[str, Any] = json.loads(pq.read_schema(stream).metadata[METADATA_KEY])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError("not a readable result file of spcli", source=str(path)) from None
    if metadata["format_version"] > FORMAT_VERSION:
        raise InputError(f"written by spcli {metadata['package_version']}; upgrade to read it", source=str(path))
    return metadata


def _write(table: Any, path: Path) -> None:
    # Through a stream, because pyarrow would take a path such as "a:b/c" for an address.
    with path.open("wb") as stream:
        pq.write_table(table, stream)


def _to_arrow(column: Any) -> Any:
    """`pa.array` imports pandas, which would double the time of a quick run; plain columns can do without."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    kinds = {type(value) for value in column[:1]} if isinstance(column, np.ndarray) else set(map(type, column))
    if kinds == {str}:
        encoded = [text.encode(errors="replace") for text in column]
        buffers = [np.cumsum([0, *map(len, encoded)], dtype=np.int32), b"".join(encoded)]
        return pa.Array.from_buffers(pa.string(), len(column), [None, *map(pa.py_buffer, buffers)])
    if kinds <= {int, float, np.int64, np.float64}:
        numbers = np.ascontiguousarray(column)
        return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(column), [None, pa.py_buffer(numbers)])
    return pa.array(column)
