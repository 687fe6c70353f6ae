"""What the words in a header mean, in any letter case."""

import re
import unicodedata
from collections.abc import Sequence


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_IDS = _set("id ids uid uuid idx index no nr num number serial rank row key unnamed")
_NAMES = _set("name names label hostname nom nombre nome naam")
_THINGS = _set("agent node robot drone sensor mote uav vehicle device station host point cf")
_PLACES = _set("position positions pos location loc coordinates coords coord xy xyz")
_START = _set("initial init start starts starting")
_NEUTRAL = _set("home spawn current pose geometry translation world gps utm decimal")
_GEOGRAPHIC = _set("lat latitude lon lng long longitude easting northing")
_HEIGHTS = _set("alt altitude elevation")
_METADATA = _set("time timestamp date channel port")
_TOTALS = _set(
    "total totals subtotal sum mean average avg median std stdev "
    "summe gesamt mittelwert somme moyenne totale "
    "totaal suma promedio итого 合计 合計 平均 합계"
)
_STARTS_AS_TOTAL = re.compile(rf"\W*(grand|sub|{'|'.join(_TOTALS)})", re.IGNORECASE)
_EXTREMES = _set("min max minimum maximum")
_UNITS = _set("m cm mm km µm um ft in px deg rad ° s ms meter meters metre metres degrees -")
_SOURCES = _set("source src from sender tail start u node1 nodea fromnodeid endnodes1")
_TARGETS = _set("target dst dest destination to receiver head end v node2 nodeb tonodeid endnodes2")
_COSTS = _set("cost length distance dist delay latency capacity count")
_WEIGHTS = _set("weight weights w value val")


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    """The words of initialPosition, x_location or "X (m)", without the unit."""
    name = re.sub(r"\(.*?\)|\[.*?\]", " ", unicodedata.normalize("NFKC", name[:200]))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_name(name: str) -> bool:
    return any(word in _NAMES for word in words(name)[-1:])


def is_id(name: str) -> bool:
    parts = words(name)
    if not parts:
        return name in ("#", "№")
    return (
        parts[-1] in _IDS
        or parts[0] in ("id", "unnamed")
        or name == "level_0"
        or (len(parts) == 1 and parts[0].removesuffix("id") in _THINGS)
    )


def is_thing(name: str) -> bool:
    """Such as robot, which is the title of ids, and also the first word of many a remark."""
    return fold(name) in _THINGS


def axis(name: str) -> str | None:
    """x, y or z, for names such as X, x_location, pos.x and tx."""
    if re.fullmatch("[tp][xyz]", name):
        return name[1]
    found = [
        word[0] if re.fullmatch("[xyz](pos|coord|loc)?", word) else word[-1]
        for word in words(name)
        if re.fullmatch("[xyz](pos|coord|loc)?|(pos|coord|loc)[xyz]", word)
    ]
    return found[0] if len(found) == 1 else None


def is_place(name: str) -> bool:
    return not _PLACES.isdisjoint(words(name))


def is_start(name: str) -> bool:
    """Whether a title says nothing but where an agent is: pose.x does, and goal_x does not."""
    known = _PLACES | _GEOGRAPHIC | _START | _NEUTRAL | _THINGS | _UNITS
    return all(word in known or word.isdecimal() or axis(word) for word in words(name))


def says_start(name: str) -> bool:
    return not _START.isdisjoint(words(name))


def is_geographic(name: str) -> bool:
    return not _GEOGRAPHIC.isdisjoint(words(name))


def is_height(name: str) -> bool:
    return not _HEIGHTS.isdisjoint(words(name))


def is_metadata(name: str) -> bool:
    return "".join(words(name)) in _METADATA


def is_total(label: str) -> bool:
    if not _STARTS_AS_TOTAL.match(label):  # Asked of every row, and `words` is slow.
        return False
    return "".join(words(label)).removeprefix("grand") in _TOTALS


def is_extreme(label: str) -> bool:
    return "".join(words(label)) in _EXTREMES


def is_unit(text: str) -> bool:
    return text.lower() in _UNITS or bool(re.fullmatch(r"\(\D*\)|\[\D*\]", text))


def edge_role(name: str) -> str | None:
    """What a column of an edge list holds. Matrix row i reads, so `row` is the target."""
    word = "".join(words(name))
    if word in _SOURCES or word.removesuffix("id") in _SOURCES or word in ("col", "column"):
        return "source"
    if word in _TARGETS or word.removesuffix("id") in _TARGETS or word == "row":
        return "target"
    return "weight" if word in _WEIGHTS else None


def is_weight(name: str) -> bool:
    return not (_WEIGHTS | _COSTS).isdisjoint(words(name))


def entry_columns(header: Sequence[str]) -> list[int]:
    """The source, target and weight in a sparse matrix's entries as SciPy and R name them."""
    titles = [fold(name) for name in header]
    for names in (("col", "row", "data"), ("j", "i", "x")):
        if set(titles) - {""} == set(names):
            return [titles.index(name) for name in names]
    return []


def is_header_word(name: str) -> bool:
    """Whether a cell is a word that headers use, such as id, x or source."""
    tests = (is_name, is_id, axis, is_place, is_geographic, edge_role)
    return any(test(name) for test in tests)
