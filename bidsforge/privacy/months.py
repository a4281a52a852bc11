"""The words for months."""

from __future__ import annotations

import re
from functools import lru_cache

# As they fold, in the languages of Europe, Russian and Turkish.
_MONTHS = (
    r"jan(uar[yi]?|eiro|v(ier)?|ner)?|enero|gennaio|yanvar\w*|stycz\w+|ledna|ocak|tammikuu\w*",
    r"feb(r(uar[yi]?|ero)?|braio)?|fev(r(ier|al\w*)?|ereiro)|lut(y|ego)|unora|subat|helmikuu\w*",
    r"mar(ch|z|s|zo|co|ts?|ta|ca|zec|cius)?|maerz|maart|mrz|mrt|brezna|maaliskuu\w*",
    r"apr(il[ei]?|el\w*)?|a[bv]ril|kwie[ct]\w+|dubna|nisan|huhtikuu\w*",
    r"ma[yij]|mayo|maio|maggio|mei|ma[jy]a|kvetna|mayis|toukokuu\w*",
    r"jun([ei]|io|ho)?|juin|giugno|iyun\w*|czerw\w+|cervna|haziran|kesakuu\w*",
    r"jul([yi]|io|ho)?|juil(let)?|luglio|iyul\w*|lip(iec|ca)|cervence|temmuz|heinakuu\w*",
    r"aug(ust(us|i)?)?|aout|agosto|avgust\w*|sierp\w+|srpna|agustos|elokuu\w*",
    r"sept?(emb(er|re)|iembre)?|set(embro|tembre)|sentyabr\w*|wrze\w+|zari|eylul|syyskuu\w*",
    r"o[ck]t(ob(er|re)|ubre|yabr\w*)?|o[ut]t[ou]br[eo]|pazdz\w+|rijna|ekim|lokakuu\w*",
    r"nov(emb(er|re|ro)|iembre)?|noyabr\w*|listopad\w*|kasim|marraskuu\w*",
    r"de[czs](emb(er|re|ro))?|dici?embre|dekabr\w*|grud\w+|prosince|aralik|joulukuu\w*",
)
# Abbreviations that are also ordinary words, and so count only inside a whole known date.
_DOUBTFUL_MONTHS = (
    *("ene|gen|yanv?|sty|i", "fev|lut|ii", "iii", "a[bv]r|kwi|iv", "mag|v", "giu|cze|vi"),
    *("lug|lip|vii", "ago|avg|sie|viii", "set|sent?|wrz|ix", "out|ott|paz|x", "noya?|lis|xi"),
    "dic|dek|gru|xii",
)


@lru_cache(maxsize=4096)
def month_of(word: str) -> tuple[int, int] | None:
    """Its number, and 0 for a sure word or -1 for a doubtful one."""
    for number, spellings in enumerate(zip(_MONTHS, _DOUBTFUL_MONTHS, strict=True), 1):
        for digits, pattern in zip((0, -1), spellings, strict=True):
            if re.fullmatch(pattern, word):
                return number, digits
    return None
