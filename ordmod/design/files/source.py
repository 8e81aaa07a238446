"""The bytes of a local file, unpacked within the size limit, and their format."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path, PurePath
from typing import Any

from ordmod._limits import limits
from ordmod._messages import listing, suggestion
from ordmod.design.files.request import Request
from ordmod.exceptions import InputError

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]1AY": bz2, b"\xfd7zXZ": lzma}
_SIGNATURES = {b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xls", b"$FL2": "sav", b"$FL3": "sav"}
_SIGNATURES |= {b"<stata_dta>": "dta", b"HEADER RECORD*******LIB": "xpt"}
_SUFFIXES = {".sav": "sav", ".zsav": "sav", ".por": "por", ".dta": "dta", ".sas7bdat": "sas7bdat"}
_SUFFIXES |= {".xpt": "xpt"}
_ELSEWHERE = {
    ".parquet": "Read it with pandas.read_parquet.",
    ".feather .arrow": "Read it with pandas.read_feather.",
    ".json .jsonl": "Read it with pandas.read_json.",
    ".html .htm": "Read it with pandas.read_html.",
    ".pkl .pickle": "If you trust it, read it with pandas.read_pickle.",
    ".rds .rda .rdata": "Save it from R with haven::write_sav.",
    ".ods .xlsb .numbers": "Save it as .xlsx or .csv.",
    ".sas7bcat": "It is a catalog of labels: give the .sas7bdat file, and this one as catalog=.",
    ".tar .tgz .7z .rar": "Unpack it first.",
}
_CHUNK = 1 << 24


def local_file(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path must be text or a pathlib.Path, not {type(path).__name__}.")
    text = os.fsdecode(path)
    # A Path has made one slash of the two.
    if re.match(r"(https?|ftps?|s3|gs|file):[/\\]|[a-z][\w+.:-]+://", text, re.IGNORECASE):
        raise InputError(f"{text!r} is a URL, and ordmod reads only local files. Download it first.")
    found = Path(os.path.expanduser(text))
    if os.path.isfile(found):
        return found
    if os.path.exists(found):
        raise InputError(f"{text!r} is a folder or a device. Give the path of a data file.")
    try:
        hint = suggestion(found.name, os.listdir(found.parent))
    except (OSError, ValueError):
        hint = ""
    where = "" if found.is_absolute() else f" in {os.getcwd()!r}"
    raise InputError(f"There is no file {text[:200]!r}{where}.{hint or ' Give a data file or a DataFrame.'}")


def check_size(request: Request, size: int, what: str, remedy: str = "") -> None:
    if size > limits.max_file_bytes:
        raise request.error(
            f"{what} {size:,} bytes, past the limit ordmod.limits.max_file_bytes = "
            f"{limits.max_file_bytes:,}. {remedy or 'Save a part of it'}, or raise the limit."
        )


def open_source(request: Request) -> tuple[str, bytes]:
    """The format and the content. The first bytes count for more than the name, which is often wrong."""
    try:
        check_size(request, request.path.stat().st_size, "it has")
        name, content = _unpacked(request, request.path, request.path.read_bytes())
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise request.error(f"it is locked or damaged ({error}). Close it, or copy it again.") from None
    suffix = name.suffix.lower()
    for suffixes, remedy in _ELSEWHERE.items():
        if suffix in suffixes.split():
            raise request.error(
                f"ordmod reads text, Excel, SPSS, Stata and SAS files, not {suffix}. {remedy}"
            )
    signed = (kind for start, kind in _SIGNATURES.items() if content.startswith(start))
    return next(signed, _SUFFIXES.get(suffix, "text")), content


def _unpacked(request: Request, name: PurePath, content: bytes) -> tuple[PurePath, bytes]:
    for start, module in _COMPRESSED.items():
        if re.match(start, content):
            with module.open(io.BytesIO(content)) as stream:
                content = _within_limit(request, stream)
            name = name.with_suffix("") if name.suffix.lower() in (".gz", ".bz2", ".xz") else name
            break
    if content.startswith(b"PK\x03\x04"):
        with _archive(request, content) as archive:
            files = [own for own in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", own)]
            if "[Content_Types].xml" in files or "mimetype" in files:
                return name, content
            if len(files) != 1:
                raise request.error(f"it is an archive of {listing(files)}. Unpack the one with the data.")
            with archive.open(files[0]) as stream:
                name, content = PurePath(files[0]), _within_limit(request, stream)
        if content.startswith(b"PK\x03\x04"):
            _archive(request, content).close()
    return name, content


def _archive(request: Request, content: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(request, sum(own.file_size for own in archive.infolist()), "it unpacks to")
    return archive


def _within_limit(request: Request, stream: Any) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        check_size(request, content.tell(), "it unpacks to at least")
    return content.getvalue()
