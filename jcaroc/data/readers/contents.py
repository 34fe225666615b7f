"""A file's bytes, unpacked, and what kind of file they are."""

import bz2
import gzip
import hashlib
import io
import lzma
import mmap
import os
import re
import sys
import zipfile
from pathlib import PurePath
from typing import IO, Any, NamedTuple, TypeAlias

from jcaroc.errors import InputError, listing
from jcaroc.options import MAX_FILE_BYTES

Buffer: TypeAlias = bytes | mmap.mmap

_PACKED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1A": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BY_START = {
    rb"\$FL[23]": "sav",
    rb"<stata_dta>": "dta",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"ARROW1\x00|FEA1": "feather",
    rb"[XB]\n\x00\x00\x00|A\n[23]\n\d+\n": "rds",
    rb"RD[XAB][23]\n": "rdata",
    rb"%PDF-": "pdf",
    rb"SQLite format 3\x00": "sqlite",
    rb"MATLAB \d": "matlab",
    rb"\x80[\x02-\x05][\x95c}]": "pickle",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "archive",
    rb"(?is)\s*(?=<|MIME-Version:).*<(?:html|!doctype html|table\b(?!.*<row))": "html",
    rb"\s*<\?xml": "xml",
    rb"""\s*(?:\[\s*[\[{]|\{\s*"[^"]*"\s*:)""": "json",
}
_BY_ENDING = {f".{kind}": kind for kind in ("dta", "sav", "por", "sas7bdat", "rds", "rdata")}
_BY_ENDING |= {".zsav": "sav", ".xpt": "xport", ".rda": "rdata"}
_FOLDER_OR_HIDDEN = re.compile(r"/$|^__MACOSX/|(?:^|/)\.[^./]")
WORKBOOK_PART = re.compile(r"(?i)(?:^|[/\\])workbook\d*\.(?:xml|bin)$")
_TO_CSV = '.to_csv("study.csv", index=False)'
_NOT_READ = {
    "rds": ("an R object (.rds)", 'In R: write.csv(readRDS(PATH), "study.csv", row.names = FALSE)'),
    "rdata": (
        "an R workspace (.RData)",
        'In R: write.csv(get(load(PATH)[1]), "study.csv", row.names = FALSE)',
    ),
    "html": (
        "a web page (HTML), whatever its name",
        f"Open it in Excel and save it as CSV, or in Python: pandas.read_html(PATH)[0]{_TO_CSV}",
    ),
    "json": (
        "JSON",
        f"In Python: pandas.read_json(PATH){_TO_CSV}, with lines=True for a record a line",
    ),
    "xml": ("XML, whatever its name", "Open it in Excel and save it as CSV or .xlsx"),
    "pdf": ("a PDF document", "Export the table from its source as CSV"),
    "document": ("a document or a presentation", "Copy its table to a spreadsheet and save that"),
    "encrypted": ("a workbook with a password", "Open it in Excel and save a copy without one"),
    "sqlite": (
        "an SQLite database",
        'Run: sqlite3 -csv -header PATH "select * from TABLE" > study.csv',
    ),
    "matlab": ("a MATLAB file", 'In MATLAB: load(PATH); writetable(TABLE, "study.csv")'),
    "pickle": (
        "a Python pickle, which can run code",
        f"If you trust it, in Python: pandas.read_pickle(PATH){_TO_CSV}",
    ),
    "archive": ("a Zstandard, 7-Zip or RAR archive", "Unpack it first"),
}


class Contents(NamedTuple):
    data: Buffer
    # "text", "workbook", "parquet", "feather", or the end of a pyreadstat function's name.
    kind: str
    sha256: str | None  # before any unpacking; None for a file that is mapped


def open_contents(path: str) -> Contents:
    """A plain file is mapped into memory, so that only the parts in use take any."""
    data = raw_bytes(path)
    digest = hashlib.sha256(data).hexdigest() if isinstance(data, bytes) else None
    name = PurePath(path.lower())
    for _ in range(2):  # such as a .csv.gz in a .zip
        unpack = next((each for start, each in _PACKED.items() if re.match(start, data)), None)
        if unpack:
            data = _bounded(unpack(io.BytesIO(data)), path)
            name = PurePath(name.stem)
        elif data[:4] == _ZIP and _zip_kind(data) is None:
            data, name = _only_member(data, path)
    kind = _kind(data, name.suffix)
    if kind in _NOT_READ:
        what, remedy = _NOT_READ[kind]
        quoted = '"' + PurePath(path).as_posix() + '"'
        raise InputError(
            f"{path!r} is {what}, and jcaroc does not read that. {remedy.replace('PATH', quoted)}"
        )
    return Contents(data, kind, digest)


def raw_bytes(path: str) -> Buffer:
    try:
        if path == "-":
            return _bounded(sys.stdin.buffer, path)
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            _check_size(size, path)
            # Pipes have no size, and a small file is not worth a map.
            if size < 1 << 24:
                return _bounded(file, path)
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        raise InputError(
            f"Could not read {path!r}: {error.strerror or error}. Check the path."
        ) from None


def release(data: Buffer) -> None:
    """Give back the memory of the parts read so far. They can be read again."""
    if isinstance(data, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        data.madvise(mmap.MADV_DONTNEED)


def _bounded(file: IO[bytes], path: str) -> bytes:
    unpacked = io.BytesIO()
    while block := file.read(1 << 24):
        unpacked.write(block)
        _check_size(unpacked.tell(), path)
    return unpacked.getvalue()


def _check_size(size: int, path: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path!r} is over the limit of 4 GB, unpacked. Export only the columns that the analysis needs."
        )


def _zip_kind(data: Buffer) -> str | None:
    """The kind of document in a zip file, or None for a plain archive."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "mimetype" in names:
            is_workbook = b"spreadsheet" in archive.open("mimetype").read(100)
        elif "[Content_Types].xml" in names:
            is_workbook = any(map(WORKBOOK_PART.search, names))
        else:
            return None
        _check_size(sum(each.file_size for each in archive.infolist()), "The workbook")
    return "workbook" if is_workbook else "document"


def _only_member(data: Buffer, path: str) -> tuple[bytes, PurePath]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not _FOLDER_OR_HIDDEN.search(name)]
        if len(names) != 1:
            raise InputError(
                f"{path!r} holds {len(names)} files ({listing(names)}). Unpack it, and give the study's."
            )
        return _bounded(archive.open(names[0]), path), PurePath(names[0].lower())


def _kind(data: Buffer, ending: str) -> str:
    head = data[:4096].removeprefix(b"\xef\xbb\xbf")
    if head.startswith(_ZIP):
        return _zip_kind(data) or "archive"
    if head.startswith(_OLE):
        is_locked = data.find("EncryptedPackage".encode("utf-16-le")) >= 0
        return "encrypted" if is_locked else "workbook"
    if head.startswith(b"PAR1") and (ending == ".parquet" or data[-4:] == b"PAR1"):
        return "parquet"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        head = head.decode("utf-16", "ignore").encode()
    found = (kind for start, kind in _BY_START.items() if re.match(start, head))
    return next(found, _BY_ENDING.get(ending, "text"))
