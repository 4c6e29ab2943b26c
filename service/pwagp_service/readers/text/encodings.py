"""Which encoding a text file is in."""

from __future__ import annotations

import codecs
from pathlib import Path

import charset_normalizer

from pwagp.errors import InputError
from pwagp_service.readers.parsing.names import folded
from pwagp_service.readers.table import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp1251", "cp1250", "gb18030", "cp932", "cp949", "cp950", "mac_roman")


def detect_encoding(source: Source) -> tuple[str, str | None]:
    """The file's encoding, and a warning if it is a guess."""
    if stated := source.layout.encoding:
        try:
            "".encode(stated)
        except (LookupError, ValueError):
            raise InputError(f"encoding is {stated!r}; give one such as utf-8 or cp1252") from None
        return "utf-8-sig" if codecs.lookup(stated).name == "utf-8" else stated, None
    with source.path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, None
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be", None
    if sum(byte < 9 or 14 <= byte < 26 for byte in head) > len(head) / 20:
        raise InputError(
            "it is not in a known format; send CSV, JSON, an Excel workbook, Parquet, .npz, "
            "netCDF, HDF5, SDDS or a MAT-file"
        )
    lines = _lines_beyond_utf8(source.path)
    if not lines:
        return "utf-8", None
    encoding = _code_page(lines, source.layout.names())
    return encoding, f"it is not UTF-8 and was read as {encoding}; set encoding if names look wrong"


def _lines_beyond_utf8(path: Path) -> list[bytes]:
    """Some lines that are not UTF-8, unless most of the file's other accented lines are."""
    valid, invalid = 0, list[bytes]()
    with path.open("rb") as file:
        while len(invalid) < 200 and (block := file.read(2**17)):
            if block.isascii():
                continue
            block += file.readline(2**20)  # so as not to end inside a character
            if is_utf8(block):
                valid += 1
                continue
            accented = [line for line in block.splitlines() if not line.isascii()]
            wrong = [line for line in accented if not is_utf8(line)]
            valid, invalid = valid + len(accented) - len(wrong), invalid + wrong
    return [line[:2000] for line in invalid[:200]] if len(invalid) > valid else []


def is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def _code_page(lines: list[bytes], names: list[str]) -> str:
    """The one that spells the columns asked for; else Western for lone accents; else a guess."""
    sample = b"\n".join(lines)
    foreign = [folded(name) for name in names if not name.isascii()]
    for encoding in _CODE_PAGES:
        if foreign and all(name in folded(sample.decode(encoding, "replace")) for name in foreign):
            return encoding
    high = bytes(byte > 127 for byte in sample)
    if b"\1\1\1" not in high and "\ufffd" not in sample.decode("cp1252", "replace"):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "latin-1"
