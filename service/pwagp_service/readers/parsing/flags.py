"""Quality flags: what their codes mean, and which column is named as another's flag."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from pwagp_service.readers.parsing.names import LATITUDES, LONGITUDES, Column, folded

Scheme: TypeAlias = Callable[[str], bool | None]
"""Whether a reading with this code is kept; None if the code's meaning is not known."""

_WORD = "(?:qc|qf|qv|qa|flg|flags?|quality|qartod)"
_WHOLE_ROW = re.compile("(?:data|sample)?(?:qc|flags?|quality)+(?:level|code|index)?")
_BAD = re.compile(
    "(?<!no_)(?<!not_)(?:bad|fail|suspect|question|doubt|missing|reject|erron|wrong|poor|worst|leak"
    "|(?<!de)spike|out_?(?:side|of))|low_quality|no_data|nonfunctional"
    "|incorrect|(?:not_|in|un)(?:good|valid|accept|pass|ok|usable|reported|sampled|drawn|trip)"
)
_KEPT = re.compile(
    "good|acceptable|pass|best|excellent|^ok|valid|correct|no_problem|no_(?:qc|flag|quality)"
    "|unknown|not_(?:evaluated|calibrated|used)|interpolated|nominal|changed|estimated|replicate"
    "|despiked"
)


@dataclass(frozen=True)
class Flag:
    """A column of codes that judges another. A reading with no code is kept."""

    column: Column
    scheme: Scheme


def coded(kept: str, bad: str) -> Scheme:
    """A scheme whose codes are single characters."""
    return (dict.fromkeys(kept, True) | dict.fromkeys(bad, False)).get


IOC = coded(kept="0125678BQ", bad="349")
"""Argo, OceanSITES, Copernicus, SeaDataNet, IGOSS and QARTOD agree on these."""
WOCE = coded(kept="12678", bad="3459")


def verdict(meaning: str) -> bool | None:
    """Whether to keep a reading, by a word of CF's `flag_meanings`."""
    word = meaning.lower()
    return False if _BAD.search(word) else True if _KEPT.search(word) else None


def by_meaning(meanings: Sequence[str], values: Sequence[str], masks: Sequence[int]) -> Scheme:
    """CF's flags: one value a meaning, or one bit mask, or a value under each mask."""
    if not masks:
        return dict(zip(values, map(verdict, meanings), strict=False)).get

    def scheme(code: str) -> bool | None:
        states = zip(meanings, masks, [*map(int, values)] or masks, strict=False)
        verdicts = {verdict(word) for word, mask, on in states if int(code) & mask == on}
        return False if False in verdicts else None if None in verdicts else True

    return scheme


def is_named_as_flag(flag: str, of: str) -> bool:
    """As `TEMP_QC`, `flg_sst` and `OXYGEN_FLAG_W` are, and `POSITION_QC` for a latitude."""
    subject, key = _squashed(of), _squashed(flag)
    if subject in (*LONGITUDES, *LATITUDES):
        subject = f"(?:{subject}|position)"
    return bool(has_flag_word(flag) and re.match(f"{_WORD}+{subject}$|{subject}{_WORD}", key))


def is_named_as_flag_of_rows(name: str) -> bool:
    return bool(_WHOLE_ROW.fullmatch(_squashed(name)))


def has_flag_word(name: str) -> bool:
    return bool(re.search(_WORD, _squashed(name)))


def _squashed(name: str) -> str:
    return re.sub(r"[\W_]", "", folded(name))[:200]
