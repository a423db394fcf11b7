"""The tenor of a rate and the kind of instrument that it is quoted for, from the words or the code that name it."""

import re
import unicodedata

_COUNTS = dict(
    zip(("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"), range(1, 11), strict=True)
)
_COUNTS |= {"twelve": 12, "fifteen": 15, "twenty": 20, "thirty": 30}
_TENOR = rf"(\d+(?:[.,]\d+)?|{'|'.join(_COUNTS)})[-_ ]*(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)"
# The Federal Reserve's codes and FRED's, each with its unit and basis.
_CODES = (
    (r"RIFLDIY(\d+)_N\.B|DSWP(\d+)", "Y", "swap"),
    (r"RILSPDEPM(\d+)_N\.B|DED(\d+)", "M", "deposit"),
    (r"RIFLGFCY(\d+)_N\.B|DGS(\d+)", "Y", "par"),
    (r"RIFLGFCM(\d+)_N\.B|DGS(\d+)MO", "M", "par"),
)
_OVERNIGHT = "(?i)SOFR|EFFR|DFF|SONIA|[E€]STR"
_WORDS = {
    "future": r"\bfut(ure)?s?\b",
    "ois": r"\bois\b|sofr swap",
    "swap": "swap",
    "deposit": r"\bdepo|libor|euribor|^cash$",
    "zero": r"\bzero",
    "par": r"constant maturity|\bpar\b",
}


def tenor_of(text: str) -> str | None:
    """Like 3M, of a text that is a tenor and no more."""
    if re.fullmatch(r"(?i)o/?n|overnight", text):
        return "1D"
    if not (found := re.fullmatch(rf"(?:BC_|US ?)?{_TENOR}(?: ?\(%\))?", text, re.IGNORECASE)):
        return None
    count = _COUNTS.get(found[1].lower()) or float(found[1].replace(",", "."))
    return f"{count:g}{found[2][0].upper()}" if count > 0 else None


def basis_of(text: str) -> str | None:
    text = unicodedata.normalize("NFKC", text)
    return next((basis for basis, words in _WORDS.items() if re.search(words, text, re.IGNORECASE)), None)


def described(text: str) -> tuple[str, str] | None:
    """The tenor and basis of a series' code, or of words that give both."""
    if re.fullmatch(_OVERNIGHT, text):
        return "1D", "deposit"
    for code, unit, basis in _CODES:
        if found := re.fullmatch(rf"(?:.*/)?(?:{code})", text, re.IGNORECASE):
            return f"{int(found[1] or found[2])}{unit}", basis
    tenors = {tenor_of(found[0]) for found in re.finditer(rf"\b{_TENOR}\b", text.replace("_", " "), re.IGNORECASE)}
    if len(tenors) != 1 or re.search("(?i)inflation|spread|forward|future|swaption", text):
        return None
    tenor, named = tenors.pop(), basis_of(text.replace("_", " "))
    return (tenor, named) if tenor and named else None
