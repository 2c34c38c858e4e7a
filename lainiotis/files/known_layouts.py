"""What the files of particular loggers and data services leave unsaid."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

NOTHING = "(?!)"


class Layout(NamedTuple):
    """Each text is a pattern. Case does not count, and those for columns match a whole heading."""

    name: str = ""
    mark: str = NOTHING  # the start of a row, with | between its cells
    header: int = 0  # how far below that row the names are
    asides: str = NOTHING  # the first cell of rows that look like readings and are none
    time: str = NOTHING
    per_second: int = 1  # of a time that does not count from 1970
    ignored: str = NOTHING
    value: str = NOTHING  # with a row for each reading: the reading,
    quantity: str = NOTHING  # what it is of,
    owners: str = NOTHING  # and whose it is, where that varies
    missing: Mapping[str, Sequence[float | str]] = {}  # the codes for no reading, by column
    step: str = ""  # the label of a row above the names that gives the length of a step


HOBO_EVENTS = "#|(Host Conn|Coupler|Button|Started|Stopped|End Of File|Bad Batt|Good Batt|Power Reset).*"
PLAIN = Layout()
GPX = Layout("GPX", ignored="name|cmt|desc|src|sym|type|fix|dgpsid")
LAYOUTS = (
    Layout("Campbell TOA5", r"TOA5\|", header=1, ignored="RECORD", missing={".*": ("inf", "-inf", -7999)}),
    Layout("HOBO", r"#\|Date[ -]?Time", ignored=HOBO_EVENTS, missing={".*": (-888.88, -888.9)}),
    Layout(
        "NDBC",
        r"(?-i:#?YY(YY)?\|MM\|DD\|hh(mm)?\|)",
        ignored="GTIME",
        missing={
            ".*": ("MM",),
            "WSPD|GST|GSP|WVHT|DPD|APD|VIS|TIDE|PTDY|SwH|SwP|WWH|WWP|OTMP|COND|SAL|O2PPM|CLCON|PH": (99,),
            r"WDIR|WD|DIR\d*|SPD\d+|O2%|TURB|MWD|GDR|ATMP|WTMP|DEWP|0?\.\d+": (999,),
            "PRES|BAR|HEIGHT|[SL]W?RAD1?": (9999,),
        },
    ),
    Layout(
        "USGS RDB",
        r"agency_cd\|site_no\|",
        asides=r"\d+[sdn]",
        ignored=".*_cd",
        missing={".*": (-999999, "***", "Bkw", "Dis", "Dry", "Eqp", "Fld", "Ice", "Mnt", "Pr", "Rat", "Ssn", "ZFl")},
    ),
    Layout(
        "DWD",
        r"STATIONS_ID\|MESS_DATUM",
        time="MESS_DATUM(_BEGINN)?",
        ignored="QN.*|QUALITAETS_.*|STRUKTUR_VERSION|MESS_DATUM_.*|eor",
        missing={".*": (-999,)},
    ),
    Layout(
        "NOAA CO-OPS",
        r"(?-i:Date Time\|.*\|(F\|R\|L|X\|N\|R|Gust\|X\|R|Sigma\|I\|L)(\||$))",
        ignored="O or I.*|[FRLXNI]",
    ),
    Layout("Rigol", r"X\|CH\d.*\|Start\|Increment", asides="Sequence", time="X", ignored="Start|Increment"),
    Layout("LabVIEW LVM", r"X_Value\|", time="X_Value", ignored="X_Value|Comment", step="Delta_X"),
    Layout(
        "ROS",
        r"%time\|field",
        time="%time",
        per_second=10**9,
        ignored=r".*header\.(seq|stamp|frame_id)|.*variance(\d*|_type)",
    ),
    Layout(
        "InfluxDB",
        r"\|?result\|table\|",
        time="_time",
        ignored="result|table|_start|_stop",
        value="_value",
        quantity="_field",
        owners=".*",
    ),
    Layout(
        "OpenAQ",
        r"(?=location(_?id)?\|)(?=.*\|parameter\|)(?=.*\|units?(\||$))(?=.*\|value(\||$))",
        value="value",
        quantity="parameter",
        owners="location(_name)?|location_?id|sensors?_id|units?",
        missing={"value": (-999, -9999)},
    ),
    Layout("Home Assistant", r"entity_id\|state\|last_(changed|updated)$", value="state", owners="entity_id"),
)
ANY_MARK = re.compile("|".join(layout.mark for layout in LAYOUTS), re.IGNORECASE)


def recognised(head: Sequence[Sequence[str]]) -> tuple[Layout, int | None]:
    """The layout of these first rows, and which of them has the names."""
    for k, row in enumerate(head):
        text = "|".join(row[:40])
        for layout in LAYOUTS if ANY_MARK.match(text) else ():
            if re.match(layout.mark, text, re.IGNORECASE) and k + layout.header < len(head):
                return layout, k + layout.header
    return PLAIN, None


def matching(pattern: str, names: Sequence[str] | None, among: Sequence[int]) -> list[int]:
    if pattern == NOTHING or not names:
        return []
    return [j for j in among if re.fullmatch(pattern, names[j], re.IGNORECASE)]
