"""A file's bytes as text."""

import codecs
import re
import unicodedata
from pathlib import Path

from closebell.errors import InputError, located

_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
}
_CONTROL_CHARACTERS = [chr(code) for code in range(32) if chr(code) not in "\t\n\r"]
# "surrogateescape" turns each byte that is not UTF-8 into one of these code points.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def read_text(path: Path, warnings: list[str]) -> str:
    """The file's text, with plain spaces and line ends."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file", path) from None
    except (OSError, ValueError) as error:
        cause = "this is a folder, not a file" if path.is_dir() else f"the file cannot be read: {error}"
        raise InputError(cause, path) from None
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}, not a text table; save it as CSV", path)

    text = _decode(data, path).removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if controls := [at for character in _CONTROL_CHARACTERS if (at := text.find(character)) >= 0]:
        cause = f"the file holds binary data ({text[min(controls)]!r}), not just text; save it as CSV"
        raise InputError(cause, path, _line_at(text, min(controls)))
    if not text.isascii():
        if stray := _STRAY_BYTE.search(text):
            cause = "the text is not UTF-8 and was read as Windows-1252; if names look wrong, save the file as UTF-8"
            warnings.append(located(cause, path, _line_at(text, stray.start())))
            text = text.translate(_WINDOWS_1252)
        # Names that look the same must be the same, or one book would be totalled as two.
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", re.sub("[\xa0\u2009\u202f]", " ", text)))
    if not text or text.isspace():
        raise InputError("the file is empty", path)
    return text


def _decode(data: bytes, path: Path) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[1:8:2] == bytes(4) and all(data[0:8:2]):
        encoding = "utf-16-le"
    else:
        return data.decode("utf-8-sig", "surrogateescape")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"the file begins as {encoding.upper()} but is damaged; save it again as CSV", path) from None


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1
