"""Headers: mending cards that break the standard, and finding those that place an image."""

import re
import unicodedata
from typing import Any

from astropy.io import fits

_CARD = 80
_PLACING = re.compile(
    r"(C(TYPE|RVAL|RPIX|DELT|UNIT|ROTA|NAME)\d+|(CD|PC|PV|PS)\d+_\d+|WCS(AXES|NAME)|L(ON|AT)POLE"
    r"|RADESYS|EQUINOX|SPECSYS|REST(FRQ|WAV))[A-Z]?|[AB]P?_(ORDER|DMAX|\d+_\d+)|LTV\d|LTM\d_\d"
    r"|RADECSYS|EPOCH|RESTFREQ|VELREF|(MJD|DATE)-(OBS|AVG)|MJDREF[IF]?|TIMESYS|BUNIT|ROWORDER"
)


def _in_ascii(card: bytes) -> str:
    text = card.decode(errors="replace")
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    plain = "".join(" " if c < " " else c if c <= "~" else "?" for c in letters)
    return plain.ljust(_CARD)[:_CARD]


def _valid(card: Any) -> Any:
    try:
        card.verify("silentfix+exception")
        return fits.Card.fromstring(card.image)
    except (fits.VerifyError, ValueError):
        return None


def mended(raw: bytes) -> tuple[Any, list[str]]:
    """Return a header that can be written, and the keywords of the cards that had to change."""
    images: list[bytes] = []
    for image in (raw[start : start + _CARD] for start in range(0, len(raw), _CARD)):
        if image.rstrip(b" \0") == b"END":
            break
        if image.startswith(b"CONTINUE") and images:
            images[-1] += image
        else:
            images.append(image)
    cards, changed = [], []
    for image in images:
        text = "".join(_in_ascii(image[at : at + _CARD]) for at in range(0, len(image), _CARD))
        cards.append(_valid(fits.Card.fromstring(text)) or fits.Card("COMMENT", text.rstrip()))
        if cards[-1].image.encode() != image:
            changed.append(text[:8].split("=")[0].strip() or "a blank card")
    return fits.Header(cards), changed


def placing_cards(header: Any) -> tuple[str, ...]:
    """Return the world coordinates and the unit, which are true of a map of the image too."""
    return tuple(card.image for card in header.cards if _PLACING.fullmatch(card.keyword))
