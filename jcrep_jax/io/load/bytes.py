"""From a path to bytes, unpacked, and from bytes to text."""

import importlib
import io
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from jcrep_jax.errors import InputError
from jcrep_jax.io.layout import flag, listing
from jcrep_jax.io.log import Log, check_unpacked

ZIP_MARK = b"PK\x03\x04"
_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = (*(f"cp{x}" for x in range(1250, 1258)), "cp932", "gb18030", "cp949", "big5hkscs")
# Anything else, such as a warning raised as an error or a changed signature, is not the file's.
_OF_BAD_BYTES = (
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    ValueError,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def load_bytes(path: Path) -> bytes:
    """The content of a file, or of the one file that it packs."""
    if path.is_char_device():
        raise InputError("This is a device, not a file.")
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        where = f" in {path.parent}" if path.parent != Path() else ""
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read this file{where}: {cause}.") from error
    packer = next((name for mark, name in _PACKERS.items() if re.match(mark, data)), None)
    if packer is None and not data.startswith(ZIP_MARK):
        return data

    import lzma

    damage = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)
    try:
        unpacked = data
        if packer:
            with importlib.import_module(packer).open(io.BytesIO(data)) as stream:
                unpacked = _drain(stream, len(data))
        return _unzip(unpacked, len(data)) if unpacked.startswith(ZIP_MARK) else unpacked
    except InputError:
        raise
    except (*damage, zipfile.BadZipFile) as error:
        raise InputError(f"The archive is damaged or cut short ({error}).") from error


def _drain(stream: IO[bytes], packed: int) -> bytes:
    unpacked = io.BytesIO()
    while unpacked.write(stream.read(2**22)):
        check_unpacked(unpacked.tell(), packed)
    return unpacked.getvalue()


def _unzip(data: bytes, packed: int) -> bytes:
    """The one file in a zip archive. A workbook, which is one too, stays as it is."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), packed)
        names = [name for name in archive.namelist() if not re.search(r"^__MACOSX|/$", name)]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return data
        if len(names) != 1:
            raise InputError(f"The archive holds {listing(names)}. Unpack the one to be read.")
        with archive.open(names[0]) as stream:
            return _drain(stream, packed)


def decode(data: bytes, encoding: str | None, log: Log, like: str | None = None) -> tuple[str, str]:
    """Text whose lines end in a line feed, and its encoding.

    A file that goes with another is Unicode or in the code page of that one, `like`, so that even
    a wrong guess spells their names alike.
    """
    if encoding is None and (not data.isascii() or b"\0" in data):
        import chardet

        pages = _CODE_PAGES if like is None or like.lower().startswith("utf") else [like]
        found = chardet.detect(
            data,
            max_bytes=len(data),
            include_encodings=[*_UNICODE, *pages],
            no_match_encoding=None,
            compat_names=False,
        )
        encoding = found["encoding"]
    encoding = encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise _not_text(data.count(b"\n", 0, error.start), f"is not valid {encoding}") from error
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"There is no text {flag('encoding')} called {encoding!r}.") from error
    if "\0" in text:
        raise _not_text(text.count("\n", 0, text.index("\0")), "holds a NUL byte")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if text.isascii():
        log.detail(f"The encoding is {encoding}.")
    elif encoding.lower().startswith("utf"):
        log.detail(f"The encoding is {encoding}, in which one name reads {_accented(text)!r}.")
    else:
        log.note(
            f"The encoding is {encoding}, in which one name reads {_accented(text)!r}. If that is "
            f"misspelt, name another {flag('encoding')}, such as cp1252."
        )
    first_return = text.find("\r")
    # Where lines end in a bare line feed, a carriage return can be part of a quoted name.
    if first_return >= 0 and not (0 <= text.find("\n") < first_return and '"' in text):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError("The file is empty, so it has no edges.")
    return text, encoding


def _accented(text: str) -> str:
    """Code pages share most Western letters, so a wrong guess shows best in the others."""
    found = re.search(r"[^\0-\xff]", text) or next(re.finditer(r"[^\0-\x7f]", text))
    before = text[max(found.start() - 20, 0) : found.start()]
    after = text[found.start() : found.end() + 20]
    borders = r"[\n\r\t,;|\"<>]"
    return (re.split(borders, before)[-1] + re.split(borders, after)[0]).strip()


def _not_text(lines_above: int, fault: str) -> InputError:
    return InputError(
        f"The text on line {lines_above + 1} {fault}. Name the right {flag('encoding')} or, if "
        "this is neither text nor a binary form that is read, export the network as CSV."
    )


@contextmanager
def damage_refused(what: str, *own_faults: type[Exception]) -> Iterator[None]:
    """`own_faults` are the further types by which this reader reports damage."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"  # Rust's, which cannot be imported.
        if not (is_panic or isinstance(error, (*_OF_BAD_BYTES, *own_faults))):
            raise
        raise InputError(f"This is no {what}, or a damaged one ({str(error)[:200]}).") from error
