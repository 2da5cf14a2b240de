"""From a path to bytes, unpacked, and from bytes to text."""

import codecs
import importlib
import io
import os
import re
import zlib
from pathlib import Path
from typing import IO

from jcrep_jax.errors import InputError
from jcrep_jax.io.common import limits
from jcrep_jax.io.common.log import Log
from jcrep_jax.io.common.options import flag, listing

ZIP_MARK = b"PK\x03\x04"
_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w.-]+)")
# What other code pages turn into when they are read as Windows-1252.
_GARBLED = re.compile(
    r"[^\x00-\x7f]{4}|[£¥¯][a-z]|[a-z][À-ÖØ-ÞŠŽŒŸ]|[^\W\d][ƒ†‡ˆ‰‹›˜¡-¬¯±³¶¸¹¼-¿„‚]+[^\W\d]|[Ÿƒ]"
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
    import zipfile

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
        limits.check_unpacked(unpacked.tell(), packed)
    return unpacked.getvalue()


def _unzip(data: bytes, packed: int) -> bytes:
    """The one file in a zip archive. A workbook, which is one too, stays as it is."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()), packed)
        names = [name for name in archive.namelist() if not re.search(r"^__MACOSX|/$", name)]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return data
        if len(names) != 1:
            raise InputError(f"The archive holds {listing(names)}. Unpack the one to be read.")
        with archive.open(names[0]) as stream:
            return _drain(stream, packed)


def decode(data: bytes, encoding: str | None, log: Log) -> str:
    """Text whose lines end in a line feed."""
    encoding = encoding or _marked_encoding(data)
    if encoding:
        text = _decode_as(data, encoding)
    else:
        try:
            text, encoding = data.decode(), "UTF-8"
        except UnicodeDecodeError:
            text, encoding = _decode_legacy(data, log), "Windows-1252"
    if "\0" in text:
        raise _not_text(text.count("\n", 0, text.index("\0")) + 1)
    log.detail(f"The encoding is {encoding}.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    first_return = text.find("\r")
    # Where lines end in a bare line feed, a carriage return can be part of a quoted name.
    if first_return >= 0 and not (0 <= text.find("\n") < first_return and '"' in text):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError("The file is empty, so it has no edges.")
    return text


def _not_text(line: int) -> InputError:
    return InputError(
        f"Line {line} holds a NUL byte, so this is neither text nor a binary form that is read. "
        f"Export the network as CSV, or, if it is text, name its {flag('encoding')}."
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), min(len(data), 4000) / 20):
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    declared = _XML_ENCODING.match(data[:300])
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    return declared[1].decode() if declared and b"utf" not in declared[1].lower() else None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"The text on line {line} is not valid {encoding}. Name the right {flag('encoding')}."
        ) from error
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"There is no text {flag('encoding')} called {encoding!r}.") from error


def _decode_legacy(data: bytes, log: Log) -> str:
    if b"\0" in data:
        raise _not_text(data.count(b"\n", 0, data.index(b"\0")) + 1)
    foreign = b"\n".join(line for line in data[: 2**22].splitlines() if not line.isascii())
    mixed = re.search(rb"[\xc3\xc5][\x80-\xbf]", foreign) and any(
        line.decode(errors="ignore").encode() == line for line in foreign.splitlines()
    )
    text = _decode_as(data, "UTF-8" if mixed else "Windows-1252")
    if garbled := _GARBLED.search(sample := foreign.decode("cp1252")):
        import charset_normalizer

        guess = charset_normalizer.from_bytes(foreign[: 2**16]).best()
        hint = f", which may be {guess.encoding}" if guess else ""
        excerpt = sample[max(garbled.start() - 5, 0) : garbled.end() + 5]
        log.warn(
            f"The text is not UTF-8, and as Windows-1252 it looks garbled ({excerpt!r}). "
            f"Name its {flag('encoding')}{hint}."
        )
    return text
