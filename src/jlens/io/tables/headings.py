"""What the heading of a column in a velocity table says that the column holds."""

import dataclasses
import functools
import re

from jlens.errors import InputError
from jlens.io.tables.units import FORCES, FRAME, LENGTHS, PIXEL, TIMES, folded, is_calibrated, speed_units

CONDITIONS = ("active_fraction", "load")
SPREADS = ("error", "deviation")
REPLICATE = r"(rep|replicate|replica|repeat|trial|run) ?\d+|([a-z] )?y\d+"

_SPEED = r"velocity|velocities|speeds?|vel|v|mvel|mvis"
_STEM = rf"({_SPEED}|obs|mean|avg)?"
_ID = r"( ?(id|index|no|nr|num|number|n|name))?"
_COUNTED = (
    r"filaments|microtubules|mts|tracks|runs|samples|events|molecules|particles|values|observations|obs"
)
_SETTINGS = (
    r"atp|adp|gtp|amppnp|pi|phosphate|salt|kcl|nacl|mgcl2|calcium|pca|ph|temp|temperature|conc|concentration|"
    r"density|dose|viscosity|ionic|laser|light|voltage|dilution|motors"
)
_BATCHES = r"day|movie|video|file|image|slide|coverslip|chamber|cell|field|fov|sample|exp"
_SIZES = r"length|diameter|width|height|depth|size|age|time|days|movies|windows|cells"
_MEASURES = (
    r"area|perimeter|perim|axis|centroid|cent(er|re)|orientation|eccentricity|ecc|angle|deg|rad|theta|"
    r"curvature|intensity|intden|integrated|brightness|amplitude|background|signal|mass|ep|val|snr|contrast|"
    r"quality|duration|dur|dwell|lifetime|start|stop|end|birth|death|displacement|distance|dist|len|d2[spr]|"
    r"run length|position|location|sideways|radius|points|spots|frames|gaps?|splits|merges|complex|cost|"
    r"straightness|linearity|confinement|directional|persistence|circularity|circ|solidity|ellipse|shape|"
    r"visibility|r ?2|r squared|rsq|rmsd?|chi ?2|residual|msd|proj|share|p stuck|plateau|pixel value|pauses?|"
    r"score|tortuosity|int den|steps"
)
_SETTING_UNIT = r"(?<![A-Za-z])([pnuµμm]M|[mµμu]g.m[lL]|° ?C|pN|Hz)(?![A-Za-z])"

# In order: the first that matches is the role. A "setting" is a number that an experimenter sets, and a
# "measure" one that a tracker reports; a "size" may be either. A "level" is a condition's value, as "3 pN".
# A "repeat" or a "batch" names one of several runs of an experiment, and a "category" one experiment.
_ROLES = [
    ("statistic", r"\b(ci|confidence|iqr|variance|var|quartile|percentile|cv|angular|(upper|lower) limit)\b"),
    ("statistic", rf"^(?=.*\brel(ative)?\b).*\b({_SPEED}|err|error|sem|se|sd|std|deviation|uncertainty)\b"),
    ("error", rf"\b({_STEM}sem|se|s e m?|{_STEM}std?err|(std?|standard) err(or)?)\b"),
    ("deviation", rf"\b({_STEM}(sd|std|stdv|sdev|std?dev)|s d|st dev|deviation|sigma|σ)\b"),
    ("error", rf"\b({_STEM}err|errors?|uncertainty)\b|^±"),
    ("velocity", rf"\b(mean|avg)?({_SPEED})\d*\b"),
    (
        "count",
        r"^(n|counts?|number|replicas|replicates|repeats|sample size|occurrences|weights?|probability)$",
    ),
    ("count", rf"^((n|no|num|number)( of)? )?({_COUNTED})$|^(filament|microtubule|track|event|bin) counts?$"),
    ("count", r"^(rel |relative )?(frequency|freq)( counts?| percent)?$|^counts? n$"),
    ("level", r"^\d.*\b([fpnum]m|[fpn]n|c|active)\b|^\d[\d ]*([pnum]m|[fpn]n)\b"),
    ("active_fraction", r"\bactive\b|^(fraction|frac|na n|n a n)$"),
    ("load", r"\b(load|force)\b"),
    ("unheaded", r"^(|unnamed \d+|column \d+)$"),
    ("track", rf"^((filament|microtubule|mt|track|particle|trajectory|traj|molecule){_ID}|tid)$"),
    ("frame", rf"^(({FRAME}){_ID}|t index|time index|pid|spot source id)$"),
    ("time", rf"^(t|time|position t|edge time)( ({'|'.join([*TIMES, FRAME])}))?$"),
    ("coordinate", rf"^((position|pos) ?[xyz]?|[xyz]( position| pos)?)( ({'|'.join([*LENGTHS, PIXEL])}))?$"),
    ("repeat", rf"^((run|replicate|replica|rep|repeat|trial){_ID}|date|time stamp|timestamp)$"),
    ("label", rf"^((row|spot|spot target|object|roi|bead|event|original){_ID}|id|no|nr|index|label|name)$"),
    ("note", r"^(notes?|comments?|remarks?)$|^manual \w+ colou?r$"),
    ("batch", rf"^(original )?({_BATCHES}){_ID}$"),
    ("setting", rf"(?<!integrated )\b({_SETTINGS})\b"),
    ("measure", rf"\b({_MEASURES})\b"),
    ("size", rf"\b({_SIZES})\b"),
    ("statistic", r"^(median|min|max|minimum|maximum|range|q[13])$"),
    (
        "category",
        r"\b(direction|dir|polarity|strain|motor|myosin|kinesin|dynein|construct|genotype|mutant|mutation|"
        r"variant|isoform|protein|species|group|condition|treatment|drug|buffer|nucleotide|experiment|type|"
        r"class|category|channel|cid|cluster|state|stuck|excluded?|units?)\b",
    ),
]


@dataclasses.dataclass(frozen=True)
class Heading:
    column: int
    text: str
    aliases: tuple[str, ...] = ()
    """Its cells in the rows of the header."""
    group: str = ""
    """The title that it shares with its neighbours."""
    part: str = ""
    """What it is called under that title, as `SEM`."""

    @property
    def words(self) -> str:
        return words(self.text)

    def is_called(self, name: str) -> bool:
        names = (self.text, f"column {self.column + 1}", *self.aliases)
        spelled = words(name).replace(" ", "")
        return name in names or (spelled != "" and spelled in (words(own).replace(" ", "") for own in names))

    @property
    def role(self) -> str | None:
        whole, own = role_of(self.text), role_of(self.part)
        if whole != "measure" and own in (*SPREADS, "count", "statistic", "note") and self.part:
            return own
        return "level" if self.part and whole in (None, "category") else whole

    @property
    def unnumbered(self) -> str:
        """Its words without the number of a replicate, as `rep 2`, Prism's `A:Y2`, or the `.1` of pandas."""
        return re.sub(rf" ?\b({REPLICATE})\b", "", words(re.sub(r"\.\d+$", "", self.text))).strip()

    @property
    def subject(self) -> set[str]:
        """The words that say what it is of, as `wt` in `WT speed (nm/s)` and `SEM WT`."""
        usual = rf"{_SPEED}|mean|avg|average|std?|standard|of|the|per|1|{'|'.join([*LENGTHS, *TIMES])}"
        return {w for w in self.words.split() if not re.fullmatch(usual, w) and role_of(w) not in SPREADS}

    @property
    def in_percent(self) -> bool:
        return "%" in self.text or bool(re.search(r"\b(percent|percentage|pct)\b", self.words))

    @property
    def has_unit(self) -> bool:
        """Whether it seems to state a unit, known or not."""
        text = self.text.replace(f"({self.part})", "").replace("+/-", "")
        text = re.sub(r"(?i)\((s\.?e\.?m?\.?|s\.?d\.?)\)", "", text)
        stated = re.search(r"[(\[]|/(?! *sqrt)", text)
        return bool(stated or re.search(r"\b(per|px|pixels?|frames?|s|sec|min|nm|um|mm)$", words(text)))

    def force_unit(self, place: str) -> float:
        """In pN."""
        found = {FORCES[word] for word in self.words.split() if word in FORCES}
        if len(found) != 1:
            raise InputError(f"{place}: the column {self.text!r} needs a unit of force, as in 'load (pN)'")
        return found.pop()


@functools.lru_cache(4096)
def words(text: str) -> str:
    spaced = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z.])|(?<=^n)(?=[A-Z][a-z]{2})", " ", re.sub("Â?[°º]|\ufffd$", " ", text)
    )
    return " ".join(re.findall(r"[^\W_]+|±", folded(spaced).replace("+/-", "±")))


@functools.lru_cache(4096)
def role_of(text: str) -> str | None:
    said = words(text)
    role = next((name for name, pattern in _ROLES if re.search(pattern, said)), None)
    is_speed = any(map(is_calibrated, speed_units(text)))
    if role in SPREADS:
        of_speed = is_speed or re.search(rf"\b({_SPEED})\b", said)
        other = re.search(r"\b(load|force|pn|fraction|length)\b", said) and not speed_units(text)
        if other or (not of_speed and re.search(rf"\b({_MEASURES}|{_SETTINGS}|time|[xyz] .*[nu]m$)\b", said)):
            return "measure"
        return "error" if re.search(r"\bsqrt\b|√", text) else role
    if is_speed and role != "statistic":
        return "velocity"
    if role == "velocity" and re.search(r"\((V|mV|v/v|w/v)\)|[vw]/v", text):
        return "setting"
    if role == "active_fraction" and re.search(r"\b(non|not|number|count|motors per)\b|^n active", said):
        return None
    if role in (None, "category", "measure", "size", "time") and re.search(_SETTING_UNIT, text):
        return "setting"
    return role


def listed(headings: list[Heading], most: int = 30) -> str:
    more = f" and {len(headings) - most} more" * (len(headings) > most)
    return ", ".join(repr(heading.text) for heading in headings[:most]) + more
