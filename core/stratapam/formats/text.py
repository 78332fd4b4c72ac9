"""Bytes as editors, spreadsheets and shells save them, turned into text."""

import codecs

from stratapam.errors import FormatError, InputError
from stratapam.formats import guards

# UTF-32 LE comes first because its mark begins with that of UTF-16 LE.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes) -> str:
    """Return the text in `data`, without a byte-order mark and with "\\n" ending each line.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, with a
    warning, because a legacy code page cannot be told from the bytes.
    """
    text, guessed = decode(data)
    if guessed:
        line = next(n for n, row in enumerate(text.split("\n"), 1) if not row.isascii())
        guards.warn(
            f"line {line} is not UTF-8, so the file was read as Windows-1252; "
            "if letters come out wrong, save it as UTF-8"
        )
    return text


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text, and whether its code page had to be guessed."""
    name = encoding or unicode_encoding(data)
    guessed = False
    try:
        if codecs.lookup(name).name in ("punycode", "idna", "unicode-escape"):
            raise LookupError(name)  # not file encodings, and the first two take quadratic time
        text = data.decode(name)
    except UnicodeError as error:
        if encoding or name != "utf-8":
            raise FormatError(f"the text is not valid {name}: {error}") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    except (LookupError, ValueError):
        raise InputError(f"encoding: got {name!r:.40}; give a name such as 'cp1252'") from None
    # Old DOS programs end with Ctrl-Z, and loggers pad their last block with zeros.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise FormatError("the content is binary, and of no format that can be read here")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def unicode_encoding(data: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, mostly Latin text in UTF-16 shows as a zero in every other byte.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"
