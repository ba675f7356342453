"""Units of measure in headers, and the factors between them."""

import re
import unicodedata
from collections import Counter
from functools import lru_cache
from math import pi

from pbux.system.fields import MMBTU_PER_MWH

_CURRENCIES = {"$": "usd", "€": "eur", "£": "gbp", "¥": "jpy", "₹": "inr", "euro": "eur", "us$": "usd"}
_CURRENCIES |= {
    "円": "jpy",
    "yen": "jpy",
    "元": "cny",
    "₩": "krw",
    "원": "krw",
    "zł": "pln",
    "r$": "brl",
    "rs": "inr",
}
_CURRENCIES |= {"a$": "aud", "au$": "aud", "c$": "cad", "nz$": "nzd", "euros": "eur", "kr": "kr"}
_CODES = "usd eur gbp jpy inr chf cad aud nzd cny rmb pln sek nok dkk czk huf brl mxn zar krw idr"
_CURRENCIES |= {code: code for code in _CODES.split()}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
# In MMBtu. MBtu is left out, since it stands for a thousand as often as for a million.
_HEAT = {"btu": 1e-6, "mmbtu": 1.0, "dth": 1.0, **dict.fromkeys(["therm", "therms", "thm"], 0.1)}
_HEAT |= {f"{prefix}j": MMBTU_PER_MWH / 3.6 * 1e3**power for power, prefix in enumerate("kmgt", -2)}
_HEAT |= {f"{prefix}whth": MMBTU_PER_MWH * size for prefix, size in _PREFIXES.items()}
_HEAT |= {"kcal": 4.1868 * _HEAT["kj"]}
# In tonnes. A bare ton is left out, since there are three.
_MASS = {"g": 1e-6, "kg": 1e-3, "t": 1.0, "tonne": 1.0, "tonnes": 1.0, "metricton": 1.0, "kt": 1e3}
_MASS |= {"lb": 0.45359237e-3, "lbs": 0.45359237e-3, "shortton": 0.90718474, "shorttons": 0.90718474}
# Each symbol's size in pbux's units, and the quantities that it multiplies.
_SYMBOLS: dict[str, tuple[float, tuple[str, ...]]] = {
    **{f"{prefix}w": (size, ("power",)) for prefix, size in _PREFIXES.items()},
    **{f"{prefix}va": (size, ("power",)) for prefix, size in _PREFIXES.items()},
    **{
        f"{prefix}w{h}": (size, ("power", "time"))
        for prefix, size in _PREFIXES.items()
        for h in ("h", "hr", "-h", "-hr")
    },
    "万kw": (10.0, ("power",)),  # ten thousand kW, in Japan
    "万kwh": (10.0, ("power", "time")),
    **dict.fromkeys(_CURRENCIES, (1.0, ("money",))),
    **dict.fromkeys([f"k{currency}" for currency in _CURRENCIES], (1e3, ("money",))),
    **dict.fromkeys(["ct", "cent", "cents", "¢", "pence", "øre", "öre"], (0.01, ("money",))),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], (1.0, ("time",))),
    **dict.fromkeys(["min", "minute", "minutes"], (1 / 60, ("time",))),
    **dict.fromkeys(["d", "day", "days"], (24.0, ("time",))),
    **dict.fromkeys(["degree", "degrees", "deg", "°"], (1.0, ("angle",))),
    **dict.fromkeys(["1", "pu", "p.u.", "start", "stop"], (1.0, ())),
    **{symbol: (size, ("heat",)) for symbol, size in _HEAT.items()},
    **{symbol: (size, ("mass",)) for symbol, size in _MASS.items()},
    "rad": (180 / pi, ("angle",)),
    "%": (0.01, ()),
}
_SYMBOL = re.compile("({})(2?)".format("|".join(map(re.escape, sorted(_SYMBOLS, key=len, reverse=True)))))
_IN_WORDS = {
    r"(us ?)?dollars?": "$",
    r"(million|mm)[ _]?btus?": "mmbtu",
    r"\b([kmg])(?:ilo|ega|iga)watt[ -]?(?:(h)ours?)?\b": r"\1w\2",
    r"gigajoules?": "gj",
    r"metric[ _]tons?": "t",
    r"short[ _]ton": "shortton",
}
_MEASURE = r"[kmg]wh?|万kwh?|mmbtu|dth|therms?|[mg]j|tonnes?"
_STATED = re.compile(
    rf"""[(\[](?P<ratio>[^()\[\]]+(/|\sper\s)[^()\[\]]+)  # in brackets, whether it is known or not
      | (?P<over>[^\s_(\[]+)(?:\s?/\s?|[ _]per[ _]|_(?=.wh))(?P<under>[^\s_)\],;]+(?:_(?:th|el)\b)?)
      | (?<![^\W\d_])(?P<alone>{_MEASURE})(?![a-z])""",
    re.VERBOSE,
)
_ELECTRIC = r"wh[ _(]*el?\b"
# Figures per hour are often labelled without the hour.
_ALSO = {"MW/h": ("MW",), "$/h": ("$",), "$/MWh": ("$/MW",), "$/MW2h": ("$/MW2", "$/MWh2"), "1/h": ("1",)}
_ALSO |= {"MMBtu/h": ("MMBtu",), "MMBtu/MW2h": ("MMBtu/MW2", "MMBtu/MWh2")}


def factor(given: str, wanted: str) -> float | None:
    """What turns a number in the unit `given` into one in `wanted`; None if nothing does."""
    have = _parse(given)
    for unit in (wanted, *_ALSO.get(wanted, ())):
        if have and (want := _parse(unit)) and have[1] == want[1]:
            return have[0] / want[0]
    # Where heat is wanted, the first MWh is one of heat. A MW of heat is a MWh in each hour.
    as_heat = re.sub(
        r"wh(?!th)|w$", lambda found: "whth" + ("/h" if found[0] == "w" else ""), _tidy(given), count=1
    )
    is_electric = re.search(_ELECTRIC, given.lower()) and as_heat.count("wh") == 1
    if "MMBtu" in wanted and "whth" not in _tidy(given) and "whth" in as_heat and not is_electric:
        return factor(as_heat, wanted)
    return 1.0 if given.lower() == wanted.lower() else None


def is_unit(text: str) -> bool:
    return _parse(text) is not None


def stated_in(title: str) -> str:
    """The unit that stands anywhere in a title, as in `Spot ct/kWh`, or "". It may be one that is unknown."""
    for found in _STATED.finditer(_in_symbols(title[:300])):
        if not found["over"]:
            return found["ratio"] or found["alone"]
        if is_unit(found["over"]) or re.search(_MEASURE, found["under"]):
            is_price = re.fullmatch(r"prices?|preis|cost", found["over"])
            is_ratio = is_price or is_unit(found["over"]) or "/" in found[0]
            return f"{'$' if is_price else found['over']}/{found['under']}" if is_ratio else found["under"]
    return ""


def _in_symbols(text: str) -> str:
    text = re.sub("GBp|GB[Xx]", "pence", unicodedata.normalize("NFKC", text)).lower()
    for words, symbol in _IN_WORDS.items():
        text = re.sub(words, symbol, text)
    return text


def currency(unit: str) -> str | None:
    """The currency that a unit names. A bare $ could be any dollar, and is the same as USD here."""
    symbols = (
        symbol.removeprefix("k") if symbol[1:] in _CURRENCIES else symbol
        for symbol, _ in _SYMBOL.findall(_tidy(unit))
    )
    return next((_CURRENCIES[symbol] for symbol in symbols if symbol in _CURRENCIES), None)


def _tidy(unit: str) -> str:
    unit = _in_symbols(unit).removeprefix("in ")
    unit = re.sub(r"[ _-]?co2(e|eq)?\b", "", unit)
    unit = re.sub(r"wh[ _(]*(th|t|thermal|fuel)\b", "whth", re.sub(_ELECTRIC, "wh", unit))
    unit = re.sub(r"[\s()^*·]", "", re.sub(r"[ _]per[ _]|_", "/", unit))
    return re.sub(r"^[cp](?=/(.wh|th))", "ct", unit)  # cents or pence, which alone would be mere letters


@lru_cache(1024)
def _parse(unit: str) -> tuple[float, dict[str, int]] | None:
    """The size of a unit and the exponent of each quantity in it."""
    size, exponents = 1.0, Counter[str]()
    if len(unit) > 30:
        return None
    for position, part in enumerate(_tidy(unit).split("/")):
        symbols = _SYMBOL.findall(part)
        if not part or "".join(symbol + square for symbol, square in symbols) != part:
            return None
        if len(symbols) > 1 and any(_SYMBOLS[each][1] in ((), ("heat",), ("mass",)) for each, _ in symbols):
            return None
        for symbol, square in symbols:
            exponent = (-1 if position else 1) * (2 if square else 1)
            size *= _SYMBOLS[symbol][0] ** exponent
            exponents.update(dict.fromkeys(_SYMBOLS[symbol][1], exponent))
    return size, {quantity: exponent for quantity, exponent in exponents.items() if exponent}
