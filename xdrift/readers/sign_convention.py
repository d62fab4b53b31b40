"""Whether the words about a coordinate say that it grows westward, or southward."""

import re
from collections.abc import Iterable

_SIDES = {"lon": ("east", "west"), "lat": ("north", "south")}
_SIDE = r"(?i:east|west|north|south)(?i:ward|ern)?s?|[EWNS]|(?<=deg)[ewnsEWNS]|(?<=[°(])[ewns]"
_TOKEN = re.compile(
    r"(?P<plus>(?i:positive|\bpos\b|\+ve|\bplus)|\+(?![/\d-]))"
    r"|(?P<minus>(?i:negative|\bneg\b|-ve\b|\bminus)|(?<![\w])-(?=[A-Za-z]|\s?=|\s*$)|^\s*-)"
    rf"|(?:(?<![A-Za-z])|(?<=deg))(?P<side>{_SIDE})(?![A-Za-z])"
)
_CLAUSE_END = re.compile(r"[,;)\]]|(?<![-+])/|\s[(\[]|\. |\band\b")
_STEMS = {"lon": "longitud", "lat": "latitud"}
_FILLER = ("note", "is", "are", "values", "positive", "ve", "to", "the")
_IN_DEGREES = r"(?i)\b{}\w*\W+(?:is |are )?(?:in )?(?:decimal )?degrees?[ _]{}"


def stated(text: str, role: str) -> bool | None:
    """True for "positive west" or "east is negative", False for the reverse, or else None."""
    forward, backward = (side[0] for side in _SIDES[role])
    for clause in _CLAUSE_END.split(text):
        tokens = [(match.lastgroup, match[0].lower()) for match in _TOKEN.finditer(clause)]
        signs = [kind for kind, _ in tokens if kind != "side"]
        sides = [word[0] for kind, word in tokens if kind == "side"]
        # In "degrees east with negative for west" the sign is about the last side.
        for sign, side in zip(reversed(signs), reversed(sides), strict=False):
            if side in (forward, backward):
                return (sign == "plus") == (side == backward)
    return None


def labelled(label: str, role: str) -> bool:
    """Whether a heading such as "Longitude (deg W)" names only the side that is often negative."""
    sides = {match[0][0].lower() for match in _TOKEN.finditer(label) if match.lastgroup == "side"}
    forward, backward = (side[0] for side in _SIDES[role])
    return backward in sides and forward not in sides


def stated_in(remarks: Iterable[str], role: str) -> bool | None:
    """What the text above a table, or a variable's attributes, state of a coordinate's sign."""
    for line in remarks:
        words = re.findall("[a-z]+", line.lower())
        named = any(word in (role, _STEMS[role][:4]) or _STEMS[role] in word for word in words)
        bare = set(words) <= {*_FILLER, _SIDES[role][1]}
        # A place such as "longitude -20.5 W" is no statement about signs.
        about_signs = re.search("(?i)positive|negative|[-+]ve|deg", line)
        if (named or bare) and about_signs and (said := stated(line, role)) is not None:
            return said
    return None


def labelled_in(remarks: Iterable[str], role: str) -> bool:
    """Whether a remark labels the longitude as degrees west, or the latitude as degrees south."""
    return any(re.search(_IN_DEGREES.format(role, _SIDES[role][1]), line) for line in remarks)
