"""A file's bytes as text."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from closebell.errors import InputError, located

_SIGNATURES = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old format, or one with a password",
    b"PAR1\x15": "a Parquet file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
}
_CONTROL_CHARACTERS = [chr(code) for code in range(32) if chr(code) not in "\t\n\r"]
# "surrogateescape" turns each byte that is not UTF-8 into one of these code points.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CODE_PAGES = ["cp1251", "cp932", "cp949", "gb18030", "cp950", "cp1250", "cp1253", "cp1255", "cp1256", "cp866"]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def read_bytes(path: Path) -> bytes:
    try:
        if not (path.is_char_device() or path.is_block_device()):  # which may have no end
            return path.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file", path) from None
    except (OSError, ValueError) as error:
        is_folder = os.path.isdir(path)  # noqa: PTH112 - never raises
        cause = "this is a folder, not a file" if is_folder else f"the file cannot be read: {error}"
        raise InputError(cause, path) from None
    raise InputError("this is a device, not a file", path)


def read_text(path: Path, warnings: list[str]) -> str:
    return tidied(decoded(read_bytes(path), path, warnings), path)


def decoded(
    data: bytes, path: Path, warnings: list[str], encoding: str | None = None, fix: str = "save the file as UTF-8"
) -> str:
    """`fix` says what to do if the encoding is guessed wrongly."""
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"this is {kind}, not a text table; save it as CSV or xlsx", path)
    if stated := _marked_encoding(data) or encoding:
        try:
            text = data.decode(stated)
            text.encode()  # some codecs let half of a surrogate pair through
            return text
        except UnicodeError:
            raise InputError(f"the file is damaged, or is not in {stated.upper()}; {fix}", path) from None
    text = data.decode("utf-8-sig", "surrogateescape")
    if text.isascii() or not (stray := _STRAY_BYTE.search(text)):
        return text
    page = _code_page(data, text)
    cause = f"the text is not UTF-8 and was read as {page or 'Windows-1252'}; if names look wrong, {fix}"
    warnings.append(located(cause, path, _line_at(text, stray.start())))
    return data.decode(page, "replace") if page else text.translate(_WINDOWS_1252)


def tidied(text: str, path: Path) -> str:
    """With plain spaces and line ends."""
    text = text.removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if controls := [at for character in _CONTROL_CHARACTERS if (at := text.find(character)) >= 0]:
        cause = f"the file holds binary data ({text[min(controls)]!r}), not just text; save it as CSV"
        raise InputError(cause, path, _line_at(text, min(controls)))
    if not text.isascii():
        # Names that look the same must be the same, or one book would be totalled as two.
        text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", re.sub("[\xa0\u2009\u202f]", " ", text)))
    if not text or text.isspace():
        raise InputError("the file is empty", path)
    return text


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, zeros, letters in (("utf-16-le", data[1:8:2], data[0:8:2]), ("utf-16-be", data[0:8:2], data[1:8:2])):
        if zeros == bytes(4) and all(letters):
            return encoding
    return None


def _code_page(data: bytes, as_utf8: str) -> str | None:
    """None for Windows-1252. A few accents cannot tell one Latin page from another, so that is the guess for them."""
    if (
        not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data)
        or re.search("[\udc80-\udcff]{2}", as_utf8) is None
    ):
        return None
    from charset_normalizer import from_bytes  # slow to import

    # Among columns of numbers, the few words that matter would be lost.
    words = dict.fromkeys(word for word in re.split(rb'[,;\t\r\n"]', data[:1_000_000]) if not word.isascii())
    matches = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES)
    best = min(
        matches, key=lambda match: (match.chaos, -match.coherence, _CODE_PAGES.index(match.encoding)), default=None
    )
    return best.encoding if best else None


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1
