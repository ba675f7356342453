"""The files inside a zip or gzip archive."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

from pbux.errors import InputError
from pbux.formats.files import MOST_BYTES, read_bytes

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_NOT_TABLES = (".pdf", ".md", ".htm", ".html", ".xml", ".xsd", ".doc", ".docx")


def contents(path: Path) -> dict[str, bytes]:
    """The content of each file that may hold a table, by its place. A plain file is its own only one."""
    content = read_bytes(path)
    try:
        if content.startswith(_GZIP):
            return {str(path): _unpacked(gzip.GzipFile(fileobj=io.BytesIO(content)), path)}
        if content.startswith(_ZIP):
            return _members(zipfile.ZipFile(io.BytesIO(content)), path) or {str(path): content}
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path}: the archive or workbook cannot be unpacked: {error}") from None
    return {str(path): content}


def check_unpacked(size: int, source: object) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{source}: unpacked, the file is beyond the limit of {MOST_BYTES:,} bytes")


def _unpacked(stream: gzip.GzipFile, path: Path) -> bytes:
    size = 0
    while block := stream.read(1 << 20):  # gzip does not state its size
        check_unpacked(size := size + len(block), path)
    stream.rewind()
    return stream.read()


def _members(archive: zipfile.ZipFile, path: Path) -> dict[str, bytes]:
    """None for a workbook, which is a zip archive too."""
    if "[Content_Types].xml" in archive.namelist():
        return {}
    check_unpacked(sum(member.file_size for member in archive.infolist()), path)

    def may_be_a_table(name: str) -> bool:
        last = name.lower().rpartition("/")[2]
        return bool(last) and not last.startswith((".", "readme", "licen")) and not last.endswith(_NOT_TABLES)

    if not (names := sorted(filter(may_be_a_table, archive.namelist()))):
        raise InputError(f"{path}: the archive holds no CSV file or workbook")
    return {f"{path}, {name}": archive.read(name) for name in names}
