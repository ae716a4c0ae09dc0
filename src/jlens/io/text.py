"""The one place where input files are opened and decoded."""

import codecs
import os
import re

from jlens.errors import InputError

MEGABYTE = 2**20

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Office document",
    b"\xd0\xcf\x11\xe0": "an old Office document",
    b"\x1f\x8b": "compressed with gzip",
    b"{\\rtf": "rich text (RTF)",
    b"%PDF-": "a PDF",
}
_LOOKALIKES = {
    "[\u00a0\u2000-\u200a\u2028\u2029\u202f\u3000\x01-\x08\x0b-\x1f\x7f-\x9f]": " ",
    "[\u200b-\u200f\u2060\u00ad\ufffe\uffff]": "",
    "[\u2010-\u2013\u2212]": "-",
    "[\u2018\u2019]": "'",
    "[\u201c\u201d]": '"',
}


def read_text(path: str | os.PathLike[str], limit: int = 64 * MEGABYTE) -> str:
    """The text of a file of at most `limit` bytes, with `\\n` for every line end and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised, with or without a mark. Anything else is a legacy code page
    and is read as Windows-1252. Those all agree on ASCII, so only other letters can come out wrong.
    A file that is missing, too large or not text raises `InputError`.
    """
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe or a device has no size, so the read itself is bounded too.
            limit = limit if size else min(limit, 64 * MEGABYTE)
            data = b"" if size > limit else file.read((size or limit) + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / MEGABYTE:g} MB for this kind of file")
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {what}, not plain text")
    text = _decode(data, path).replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\r\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a zero byte, so the file is damaged or is not text")
    return text


def plain(text: str) -> str:
    """`text` with the spaces, minus signs and quotes of word processors and web pages turned into ASCII."""
    # Searching only what is not ASCII is many times quicker.
    unusual = text.encode(errors="replace").translate(None, b"\t\n" + bytes(range(32, 127))).decode()
    for pattern, replacement in _LOOKALIKES.items():
        for character in set(re.findall(pattern, unusual)):
            text = text.replace(character, replacement)
    return text


def _decode(data: bytes, path: object) -> str:
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_width(data)
    try:
        return data.decode(wide or "utf-8")
    except UnicodeDecodeError as error:
        if wide:
            raise InputError(
                f"{path}: starts as {wide.upper()} but breaks at byte {error.start} ({error.reason}). It was "
                "cut short, or text in another encoding was added to it"
            ) from None
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _unmarked_width(data: bytes) -> str | None:
    """Mostly-ASCII text in a wide encoding shows itself by where its zero bytes fall."""
    lanes = [data[lane:4096:4] for lane in range(4)]
    zeros = "".join("0" if 2 * lane.count(0) > len(lane) else "x" for lane in lanes)
    return {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)
