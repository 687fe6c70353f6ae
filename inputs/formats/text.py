"""Bytes to text: the one place that deals with encodings and line ends."""

import re
from contextlib import suppress

from ...errors import InputError
from ...wording import option_name

# In none of the code pages is a digit, a sign or a comma ever the second byte of a character, so a
# wrong guess garbles names and never numbers. Of two that fit equally well, the earlier is taken.
_CODE_PAGES = ["cp1252", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_WIDE = ["utf_32", "utf_32_le", "utf_32_be", "utf_16", "utf_16_le", "utf_16_be"]
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_FENCED = re.compile(r"\s*(```[^\n]*)\n")


def decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the encoding if it is a guess."""
    if encoding:
        return _decode_as(data, encoding), None
    # Digits in UTF-16 would pass for UTF-8 with a zero byte after each.
    encodings = _WIDE if b"\0" in data[:4096].rstrip(b"\0") else _CODE_PAGES
    if encodings is _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            return data.decode(), None
    from charset_normalizer import from_bytes

    matches = list(from_bytes(data, cp_isolation=encodings, threshold=1))
    if not matches:
        raise InputError(
            "it is binary data, or text in an unknown encoding; save it as CSV, xlsx or NPY, or "
            f"give {option_name('encoding')}"
        )
    best = min(matches, key=lambda match: (match.chaos, encodings.index(match.encoding)))
    return str(best), None if encodings is _WIDE else best.encoding


def clean(text: str) -> str:
    """The text with plain line ends and no code fence. Every line keeps its number."""
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if found := _BINARY.search(text, 0, 65536):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"line {line} holds binary data; save it as CSV, xlsx or NPY, or if it is text "
            f"give {option_name('encoding')}"
        )
    if (fence := _FENCED.match(text)) and text.rstrip().endswith("```"):
        text = text[: fence.start(1)] + text.rstrip()[fence.end(1) : -3]
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        start = error.start if isinstance(error, UnicodeDecodeError) else 0
        raise InputError(
            f"byte {start + 1} is not valid {encoding}; the file is damaged or needs another "
            f"{option_name('encoding')}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{option_name('encoding')} {encoding!r} is not known; try utf-8, utf-16, cp1252 "
            "or shift_jis"
        ) from None
