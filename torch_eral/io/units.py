"""Telling a unit of measurement from other text. No unit is ever converted. Free of torch."""

import re
import unicodedata

LONGEST_UNIT = 40  # characters
_PREFIXED = "m g s A K mol cd Hz N Pa J W Wh V VA Ah C F Ω Ohm ohm S T H L l M t B b bit eV bar cal"
_PREFIXED += " rad Da Gy Sv Bq lm lx P St Nm Ns Pas px"
_WORDS = """
    % ‰ ° °c °f °k deg degc degf degree celsius kelvin rpm ppm ppb pct percent wt% vol% mol% at%
    wt vol eq equiv db dba sec second min minute h hr hour d day wk week month y yr year a
    mm cm km kg mg ml kw kwh mpa gpa kpa kn meter metre millimeter millimetre micron å gram
    kilogram ton tonne liter litre newton watt joule volt amp in inch inches ft feet yd mi mile
    mph kph mpg lb lbf kgf oz gal psi ksi atm torr mmhg hp btu ha acre sqm sqft cc co2 co2e
    pc pcs piece unit item count cycle part people person fraction ratio dimensionless unitless
    point score byte stück stk eur usd gbp chf jpy cny rmb inr cad aud sek nok dkk pln czk brl
    keur meur teur kusd musd euro dollar cent pound yen k thousand million mio per
"""
_KNOWN = frozenset(_WORDS.split())
_SYMBOL = re.compile(rf"[fpnuμmcdhkMGT]?(?:{'|'.join(_PREFIXED.split())})|(?:[kM]|US)?[$€£¥₹₩]")
_POWER = re.compile(r"(?:\^|\*\*)?[-−]?\d$")
# What may stand before a unit: 1/mm, 10^3 kg, 1000 EUR.
_SCALE = re.compile(r"^(?:1(?= ?/)|[x×]?10(?:\^|\*\*)[-−]?\d+|1e-?\d+(?= )|1,?000(?= ))")


def is_unit(text: str) -> bool:
    """
    >>> [is_unit(text) for text in ("cm3", "1/mm", "kg·m⁻³", "k€/yr", "tbd", "5 kg", "height")]
    [True, True, True, True, False, False, False]
    """
    if len(text) > LONGEST_UNIT:
        return False
    text = re.sub(r"^10(?=[⁻⁰¹²³⁴-⁹])", "10^", text.strip())
    text = _SCALE.sub("", unicodedata.normalize("NFKC", text))
    factors = re.findall(r"(?:\*\*|[-−](?=\d)|[^-\s/·⋅*.()])+", text)
    return bool(factors) and all(_is_factor(f) or _is_factor(_POWER.sub("", f)) for f in factors)


def _is_factor(text: str) -> bool:
    word = text.casefold()
    return word in _KNOWN or word.removesuffix("s") in _KNOWN or bool(_SYMBOL.fullmatch(text))
