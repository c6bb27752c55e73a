"""What a heading says, beyond its spelling: a name with a unit or a prefix, a statistic, or bookkeeping."""

import re
import unicodedata
from functools import lru_cache

_LONGEST = 250
_WORD = re.compile(r"[^\W\d_]+|\d+")
_PERCENTILE = re.compile(r"\b\d\d?%$|(?i:percentile|quantile)")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_BRACKETED = re.compile(r"(.*[^\s(\[{])\s*[(\[{]([^()\[\]{}]*)[)\]}]\s*")
# Optuna, scikit-learn and Ray; AnyLogic; Simio; counts in words; and R's stand-in for a leading sign.
_PREFIX = re.compile(
    r"(?:param(?:eter)?s?|config|user[_ ]attrs|values?|metrics?|root|main|controls?|responses?|inputs?|outputs?"
    r"|(?:number|num|no|nr)(?:[\W_]+of)?|n|anzahl|x(?=\.\.))(?:[\W_]+|(?-i:(?=[A-Z][a-z])))",
    re.IGNORECASE,
)


def phrases(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNITS = phrases(
    "ms s sec secs second seconds min mins minute minutes h hr hrs hour hours day days week weeks month months "
    "year years mm cm km kg kwh kw pct percent pcs units usd eur gbp chf jpy cad aud sek nok dkk pln inr cny"
)
# Each phrase is written without its spaces. Those of "other" only keep a heading from passing for a plain name.
_STATISTICS = {
    "n": "n count reps replications replicates runs samples observations nobs nreps nruns nreplications nsamples "
    "numreps numruns numreplications numberofreplications numberofruns replicationscompleted samplesize anzahl",
    "mean": "mean avg average samplemean mittelwert moyenne promedio",
    "variance": "variance var samplevariance varianz varianza",
    "std": "std sd stdev stdevs stddev stddeviation standarddeviation deviation stabw standardabweichung ecarttype",
    "std_error": "se sem stderr stderror standarderror semean meanse stderrmean stderrormean standarderrorofmean "
    "standarderrorofthemean standardfehler",
    "half_width": "halfwidth hw",
    "other": "minimum max maximum median minaverage maxaverage minimumaverage maximumaverage",
}
_STATISTIC_OF = {phrase: statistic for statistic, text in _STATISTICS.items() for phrase in text.split()}
_REPLICATION = phrases("rep repl replication replicate run seed")
_COUNTERS = _REPLICATION | phrases(
    "trial iteration scenario experiment sample row arm job random lauf id index idx number no nr num name"
)
_REMARKS = phrases(
    "unnamed datetime timestamp date note notes comment comments remark remarks generation system"
)


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """In lower case and without accents: "Coût_moyen 2" and "coutMoyen2" have the same."""
    letters = (
        each for each in unicodedata.normalize("NFKD", text[:_LONGEST]) if not unicodedata.combining(each)
    )
    return tuple(_WORD.findall(_CAMEL_HUMP.sub(" ", "".join(letters)).casefold()))


def squashed(text: str) -> str:
    return "".join(words(text))


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in "Wait (min)", "Wait [min]", "wait_min" or "wait in min". The unit may be empty."""
    found = _BRACKETED.fullmatch(heading[:_LONGEST])
    if found and squashed(found[2]) not in _STATISTIC_OF and not found[2].strip().isdigit():
        return found[1], found[2].strip()
    *name, last = words(heading) or ("",)
    if name and last in UNITS:
        return " ".join(name[:-1] if len(name) > 1 and name[-1] == "in" else name), last
    return heading, ""


def forms(heading: str) -> list[str]:
    """The names that a heading may stand for, squashed, from the closest to the loosest."""
    heading = heading.strip()
    bare = heading[prefix.end() :] if (prefix := _PREFIX.match(heading)) else heading
    return [squashed(text) for text in (heading, bare, split_unit(heading)[0], split_unit(bare)[0])]


def statistics(heading: str) -> list[tuple[str, str]]:
    """Each way to read a heading as a statistic of something, longest phrase first: "Cost SD" is (std, cost)."""
    found = []
    for parts in dict.fromkeys((words(split_unit(heading)[0]), words(heading))):
        for size in range(min(len(parts), 5), 0, -1):
            for phrase, rest in ((parts[-size:], parts[:-size]), (parts[:size], parts[size:])):
                if statistic := _STATISTIC_OF.get("".join(phrase)):
                    subject = " ".join(rest[1:] if rest[:1] == ("of",) else rest)
                    found.append((statistic, squashed(split_unit(subject)[0])))
    return list(dict.fromkeys(found))


def describes(heading: str) -> bool:
    """Whether a column beside a summary is one more statistic, such as a minimum or a percentile."""
    return bool(
        statistics(heading) or words(heading)[-1:] == ("min",) or _PERCENTILE.search(heading[:_LONGEST])
    )


def bare_statistic(heading: str) -> str | None:
    """The statistic, if the heading says nothing else."""
    return next((statistic for statistic, subject in statistics(heading) if not subject), None)


def numbered(heading: str) -> tuple[str, int] | None:
    """The subject and the number of "cost_3" or "Cost rep 3". The subject of "Rep 3" and of "3" is empty."""
    parts = words(split_unit(heading)[0])
    numbers = [place for place, part in enumerate(parts) if part.isdecimal()]
    if not numbers or parts[0] == "unnamed":
        return None
    rest = (part for place, part in enumerate(parts) if place != numbers[-1] and part not in _REPLICATION)
    return "".join(rest), int(parts[numbers[-1]])


def names_a_replication(heading: str) -> bool:
    return numbered(heading) is not None and not _REPLICATION.isdisjoint(words(heading))


def is_bookkeeping(heading: str) -> bool:
    """Whether a column only counts, dates or comments on the runs, so that it is no setting and no result."""
    parts = words(heading)
    return _COUNTERS.issuperset(parts) or parts[0] in _REMARKS
