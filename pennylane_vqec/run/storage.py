"""The stored form of results and checkpoints: versioned JSON with a checksum, and no pickle.

``sha256`` is that of ``data`` as ``json.dumps`` writes it, which includes NaN and Infinity. Inside
``data``, a mapping is ``{"dict": [[key, value], ...]}``, a tuple is ``{"tuple": [...]}``, a frozen
set is ``{"set": [...]}``, and an array is ``{"array": base64 of its little-endian bytes, "dtype":
..., "shape": ...}``. A name or an option of any other type is kept as its ``repr``.

The keys are the field names of ``Result``, ``Solution``, ``History`` and ``ConstraintReport``; of
the tuples in methods/start.py and columns.py; of the arrays of annealing's ``Search``,
``Schedule`` and ``Fit`` and of QAOA's memory; and of ``Minimum`` and the ``Start`` in
minimizer/trainer.py. A result with several circuits has null for ``params``. A result's ``qaoa``
holds ``n_wires``, ``groups``, ``bias``, ``shares`` and ``terms``. Changing any key needs a new
version and a migration, which for ``minimize`` is passed to :func:`read`.
"""

from __future__ import annotations

import base64
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..model.atomic import replacing

VERSION = 10
MAX_FILE_BYTES = 2**30

_DTYPES = {"f": "<f8", "i": "<i8", "u": "|u1", "b": "|b1"}


def write(path: str | os.PathLike, kind: str, data: Any) -> None:
    """Replace the file whole or not at all, whenever the process dies."""
    body = json.dumps(_encode(data))
    head = {"format": f"pennylane-vqec {kind}", "version": VERSION, "sha256": _digest(body)}
    with replacing(path) as stream:
        stream.write(f'{json.dumps(head)[:-1]}, "data": {body}}}\n'.encode("ascii"))


def read(
    path: str | os.PathLike, kind: str, migrate: Callable[[str, Any, int], Any] | None = None
) -> Any:
    """What was written, or a ``ValueError`` that names the file and what is wrong with it.

    ``migrate(kind, data, version)`` brings the data to today's form.
    """
    if Path(path).stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"{path} is past the limit of {MAX_FILE_BYTES:,} bytes for a {kind}.")
    with reporting_damage(path, kind):
        stored = json.loads(Path(path).read_bytes())
        found, version = stored["format"], stored["version"]
    if found != f"pennylane-vqec {kind}":
        raise ValueError(f"{path} is not a {kind}: its format is {found!r}. Give another file.")
    if version not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} is a {kind} of format version {version!r}, and this release reads versions "
            f"1 to {VERSION}. Upgrade pennylane-vqec to open it."
        )
    with reporting_damage(path, kind):
        if _digest(json.dumps(stored["data"])) != stored["sha256"]:
            raise ValueError("its checksum does not match")
        data = _decode(stored["data"])
        return data if migrate is None else migrate(kind, data, version)


@contextmanager
def reporting_damage(path: str | os.PathLike, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong with a file's content into one clear error."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(
            f"{path} is damaged or is not a {kind} ({error}). It was left as it is; "
            "restore a copy or give another file."
        ) from error


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        dtype = _DTYPES[value.dtype.kind]
        data = base64.b64encode(value.astype(dtype).tobytes()).decode()
        return {"array": data, "dtype": dtype, "shape": value.shape}
    if isinstance(value, dict):
        # Pairs, because variable names need not be strings.
        return {"dict": [[_encode(key), _encode(entry)] for key, entry in value.items()]}
    if isinstance(value, tuple | frozenset):
        return {"tuple" if isinstance(value, tuple) else "set": list(map(_encode, value))}
    if isinstance(value, list):
        return list(map(_encode, value))
    if value is None or isinstance(value, str | int | float):
        return value
    # A label of the user's own class can only be kept as text.
    return repr(value)


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decode, value))
    if not isinstance(value, dict):
        return value
    if "dict" in value:
        return {_decode(key): _decode(entry) for key, entry in value["dict"]}
    if "tuple" in value:
        return tuple(map(_decode, value["tuple"]))
    if "set" in value:
        return frozenset(map(_decode, value["set"]))
    dtype = _DTYPES[np.dtype(value["dtype"]).kind]
    return np.frombuffer(base64.b64decode(value["array"]), dtype).reshape(value["shape"]).copy()
