"""Labels, such as "Don't know" and "Refused", which say that there is no value."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

# Phrases in English, German, French, Spanish, Portuguese, Italian, Dutch and the
# Nordic languages, without accents or apostrophes. These count anywhere in a label.
_PHRASES = re.compile(
    r"\b(?:(?:do|does|did) ?no?t (?:know|remember|recall|answer|apply|respond"
    r"|(?:want|wish) to (?:say|answer))|can ?no?t (?:say|choose|remember|recall)"
    r"|(?:prefers?|rather) not|(?:refus|declin)\w* to (?:answer|say|state|respond)"
    r"|no (?:answer|reply|data|information)|inapplicable|no(?:n ?| )response"
    r"|not (?:applicable|asked|answered|ascertained|available|stated|reported"
    r"|recorded|known|specified|collected|measured|in universe|done|performed"
    r"|obtained|examined|determined|documented|provided|interviewed|assessed|evaluated"
    r"|disclosed|contacted|scored)|(?:subject|patient|participant) (?:refus|declin)ed$"
    r"|(?:not |non ?|un|in)(?:evalu|assess)able|lost to (?:follow ?up|fu|contact)"
    r"|(?:unable to|(?:could|can) ?no?t be) "
    r"(?:answer|assess|evaluat|determin|contact)\w*"
    r"|withdr[ae]w\w* (?:of |by )?(?:consent|subject|patient|participant|from study)"
    r"|consent (?:was )?withdrawn|missed visit|visit missed"
    r"|(?:valid|legitimate|logical) skip|skipped on web|(?:system|user|item) missing"
    r"|missing (?:data|value|by design)"
    r"|weiss (?:ich )?nicht|keine (?:angabe|antwort)|verweigert"
    r"|ne sai[st] pas|sans (?:reponse|objet)|non (?:renseigne|concerne)e?"
    r"|ns nc|no (?:sabe|contesta|responde|aplica)|nao (?:sabe|sei|respondeu|se aplica)"
    r"|non (?:sa|so|risponde)|weet (?:ik )?niet|geen antwoord|ve[td] (?:ej|inte|ikke)"
    r")\b"
)
# These count only as the whole of a label's first part: "Refused treatment" and
# "Missing teeth" are answers.
_WORDS = re.compile(
    r"refus(?:ed|al|es?)?|declined|missing|unknown|not sure|unsure|blank|skip(?:ped)?"
    r"|dk|dkna|dnk|na|nap|iap|niu|nsp|unk|ltfu|withdr(?:ew|awn)|no result"
    r"|un(?:answered|available|disclosed|reachable|reported|specified)|nonrespondent"
    r"|unbekannt|fehlend|inconnu|manquant|ignorado"
)
# Beside these, "No response" is what a treatment did, and not a refusal.
_RECOVERY = re.compile(
    r"(?i:respon|remission|improve|progress|partial|cured)|\b[CP]R\b"
)
_PARTS = re.compile(r"[/,;:()\[\]]| - | or ")


def are_place_codes(levels: Collection[str]) -> bool:
    """Say whether most levels are two capitals, so that NA and DK may be countries."""
    others = {level for level in levels if level and not is_nonanswer(level)}
    return 2 * sum(bool(re.fullmatch("[A-Z]{2}", x)) for x in others) > len(others)


def nonanswers_among(levels: Collection[str]) -> list[str]:
    """Return those of a column's levels or labels that mean missing."""
    shortest = 3 if are_place_codes(levels) else 1
    found = [x for x in levels if len(x) >= shortest and is_nonanswer(x)]
    if found and any(_RECOVERY.search(x) for x in set(levels).difference(found)):
        return [x for x in found if "respon" not in x.casefold()]
    return found


@lru_cache(maxsize=4096)  # a survey repeats its labels in every column
def is_nonanswer(label: str) -> bool:
    """Say whether a label or a level means that the value is missing."""
    plain = unicodedata.normalize("NFKD", label.casefold().replace("\xb4", "'"))
    plain = re.sub(r"['`\u2019\u0300-\u036f]|(?<=\bn)[./](?=a\b)", "", plain)
    # Archives often put the code in front, as in "(-9) Refused".
    parts = [" ".join(re.findall(r"[^\W\d_]+", part)) for part in _PARTS.split(plain)]
    parts = [part for part in parts if part]
    if not parts or label == "Na":  # sodium
        return False
    return bool(_WORDS.fullmatch(parts[0]) or _PHRASES.search(" ".join(parts)))


def nonanswer_codes(labels: Mapping[Any, str], values: Collection[Any]) -> set[Any]:
    """Return the codes whose label, or whose place below the scale, marks no answer.

    In any language, surveys put such codes below zero. But negative numbers are real
    if one has no label, or if they mirror the positive ones, as on a scale of -3 to 3.
    """
    words = set(nonanswers_among(labels.values()))
    found = {code for code, label in labels.items() if label in words}
    rest = {*labels, *values} - found
    negative = {code for code in rest if not isinstance(code, str) and code < 0}
    if negative and negative <= labels.keys() and 0 < max(rest) != -min(rest):
        found |= negative
    return found
