"""Turn bytes into text, however they were encoded."""

import codecs
from typing import NamedTuple

from spcli.errors import InputError

CODE_PAGE = "Windows-1252"

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
_BINARY_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Office document; save it as plain text",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"PK\x03\x04": "a zip archive or an Office document; save it as plain text",
    b"%PDF": "a PDF; save its content as plain text",
}
# Python's codec refuses five bytes that Windows passes through.
_CODE_PAGE_LETTERS = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]


class Decoded(NamedTuple):
    text: str
    """Without a byte-order mark, and with every line ending in a line feed."""
    encoding: str


def decode(content: bytes) -> Decoded:
    """UTF-8, 16 or 32; bytes that are none of these are taken as Windows-1252."""
    for signature, problem in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"this is {problem}")
    encoding = _wide_encoding(content) or "UTF-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "UTF-8":
            raise InputError(f"this {encoding} text is damaged or cut short; save it again, as UTF-8") from None
        text, encoding = content.decode("utf-8", "spcli-code-page"), CODE_PAGE
    if "\0" in text:
        raise InputError("this is not a text file, or it is damaged; save it again, as UTF-8 text")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Ctrl-Z ends files that went through the Windows `copy` command.
    return Decoded(text.lstrip("\ufeff").removesuffix("\x1a"), encoding)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def _from_code_page(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that a UTF-8 file with one stray letter keeps its other accents."""
    assert isinstance(error, UnicodeDecodeError)
    return _CODE_PAGE_LETTERS[error.object[error.start]], error.start + 1


codecs.register_error("spcli-code-page", _from_code_page)
