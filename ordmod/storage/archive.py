"""A state as a file: a zip archive of one JSON document and the arrays that it points to."""

import json
import os
import secrets
import shutil
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ordmod.exceptions import InputError
from ordmod.storage.values import State

_DOCUMENT, _POINTER = "state.json", "$array"


def write(state: State, target: Any) -> None:
    """A path gets the whole new file or keeps the old one, even if writing fails."""
    if hasattr(target, "write"):
        _write(state, target)
        return
    path = Path(os.path.realpath(Path(target).expanduser()))
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {str(target)!r}: the folder {str(path.parent)!r} does not exist."
        )
    if path.is_dir():
        raise IsADirectoryError(f"Cannot save to {str(target)!r}, which is a folder; give a file name.")
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as stream:
            if path.exists():
                shutil.copymode(path, draft)
            _write(state, stream)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _write(state: State, stream: Any) -> None:
    arrays: dict[int, tuple[str, np.ndarray]] = {}

    def point(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"A state cannot hold {type(value).__name__}.")
        return {_POINTER: arrays.setdefault(id(value), (f"{len(arrays)}.npy", value))[0]}

    document = json.dumps(state, default=point)
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_DOCUMENT, document)
        # Measurements hardly compress, and trying would take most of the time.
        archive.compression = zipfile.ZIP_STORED
        for name, array in arrays.values():
            with archive.open(name, "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(source: Any) -> State:
    if not hasattr(source, "read"):
        with Path(source).expanduser().open("rb") as stream:
            return read(stream)
    try:
        with zipfile.ZipFile(source) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile("a checksum is wrong")

            def follow(value: dict[str, Any]) -> Any:
                if _POINTER not in value:
                    return value
                with archive.open(value[_POINTER]) as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            return json.loads(archive.read(_DOCUMENT), object_hook=follow)
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, OSError, RuntimeError) as error:
        raise InputError(
            f"{getattr(source, 'name', 'The file')!r} cannot be loaded: it is truncated or damaged, or was "
            f"not written by a fit's save() ({error}). Restore it from a copy; for a pickle, use pickle.load."
        ) from None
