"""Bytes to text, however the file was saved."""

import codecs
import re

from lddisc.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
# Control characters other than NUL, white space, the DOS end-of-file mark and escape.
_BINARY = re.compile("[\x01-\x08\x0e-\x19]")


def decode_text(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text of the file called `name`, with no byte-order mark and with `\\n` for every line end."""
    return decode_with_notes(raw, name, encoding)[0]


def decode_with_notes(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """As `decode_text`, with a note if a code page had to be assumed."""
    notes = []
    chosen = _wide_encoding(raw) or encoding
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"{name}: data.encoding '{encoding}' is unknown. Try utf-8 or cp1252.") from None
    except ValueError as error:
        if chosen:
            remedy = "Correct data.encoding" if chosen == encoding else "It may be cut short"
            raise InputError(
                f"{name} is not valid {chosen} ({error}). {remedy}, or save it as UTF-8."
            ) from None
        # Every code page agrees on digits and separators, so a wrong guess can only misspell a name.
        text = _UNDECODED.sub(_western_letter, raw.decode("utf-8", "surrogateescape"))
        notes.append(
            "The text is not UTF-8, and was read in the Windows code page cp1252. "
            "If names look wrong, set data.encoding (such as cp1251, gbk or cp932)."
        )
    if _BINARY.search(text, 0, 4096):
        raise InputError(f"{name} is neither text nor in a binary format that lddisc reads.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\x00", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), notes


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in its digits and Latin letters, of which every other byte is zero.
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _western_letter(escaped: re.Match[str]) -> str:
    byte = bytes([ord(escaped[0]) - 0xDC00])
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1")
