"""What each column of a file is read as."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, NoReturn

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.spreadsheets import ImportOptions
from simtell_app.spreadsheets import headings
from simtell_app.spreadsheets.header import ROWS_SEARCHED, SPREADS, Header
from simtell_app.spreadsheets.numbers import is_absent, is_number
from simtell_app.spreadsheets.rows import DataColumns, fault, is_blank, listing, qualified, refusal, shown
from simtell_app.spreadsheets.states import COMPLETE, state_of
from simtell_app.spreadsheets.table import Table

# A column is judged by its first cells that hold something.
_SAMPLE = 50
_SEED_HEADINGS = ("seed", "randomseed", "rngseed")
_STATUS_HEADINGS = ("state", "status", "trialstate", "trialstatus", "runstatus")
# The heading under which a long table says what each row's number measures.
_MEASURE_HEADINGS = ("metric", "metricname", "measure", "variable", "kpi", "dataitem", "statistic")
_MAP = 'set columns={"HEADING": "NAME"}'


class Summary(NamedTuple):
    """The columns of one output's summary. `kind` is one of `SPREADS`."""

    n: int
    mean: int
    spread: int
    kind: str


@dataclass
class Roles:
    """Columns count from 0. A row holds several `replications` only in a file with a column for each.

    `names` has what each column in use is read as.
    """

    parameters: list[int]
    replications: list[dict[str, int]] = field(default_factory=list)
    summaries: dict[str, Summary] = field(default_factory=dict)
    time: int | None = None
    seed: int | None = None
    status: int | None = None
    error: int | None = None
    names: dict[int, str] = field(default_factory=dict)

    @property
    def texts(self) -> set[int | None]:
        """The columns in use that never hold numbers."""
        return {self.status, self.error}

    def columns_of(self, output: str) -> list[int]:
        """Where its values or means are."""
        raw = [columns[output] for columns in self.replications if output in columns]
        return raw or ([self.summaries[output].mean] if output in self.summaries else [])


def _only_place(header: Header, name: str) -> int | None:
    places = header.places.get(name, [])
    if len(places) > 1:
        both = f"Columns {places[0] + 1} and {places[1] + 1}"
        raise refusal(fault(header.row, name, f"{both} both have this name. Rename or delete one."))
    if places and places[0] in header.unclear:
        detail = f"{shown(header.headings[places[0]])} fits several names. Write each name exactly."
        raise refusal(fault(header.row, name, detail))
    return places[0] if places else None


def _refuse_missing(header: Header, names: list[str], advice: str) -> NoReturn:
    detail = f"The column is missing. This row has {listing(header.headings)}. {advice}"
    if not all(name.isascii() for name in names):
        detail += " If letters look wrong, save the file as UTF-8."
    raise refusal(*(fault(header.row, name, detail) for name in names))


def check_parameters(header: Header, definition: StudyDefinition) -> None:
    for parameter in definition.parameters:
        _only_place(header, parameter.name)
    if header.missing:
        advice = f"A file needs a column per parameter. If it has another heading, {_MAP}."
        if not header.places:
            advice += f" The header must be within the first {ROWS_SEARCHED} rows."
        _refuse_missing(header, header.missing, advice)


class _Casting:
    """`_free` are the columns that nothing has taken yet, and `_statistics` how each of those can be read."""

    def __init__(self, table: Table, definition: StudyDefinition, options: ImportOptions) -> None:
        self._table, self._header, self._headings = table, table.header, table.header.headings
        self._definition, self._options, self._data = definition, options, DataColumns(definition)
        self._main, self._outputs = definition.main_output, definition.output_names
        names = [parameter.name for parameter in definition.parameters]
        self.roles = Roles([self._header.places[name][0] for name in names])
        self.roles.names |= zip(self.roles.parameters, names, strict=True)
        raw = {place for name in self._data.outputs.values() for place in self._header.places.get(name, [])}
        taken = {*self.roles.parameters, *self._header.mapped, *raw}
        self._free = [place for place in range(len(self._headings)) if place not in taken]
        self._statistics = {place: headings.statistics(self._headings[place]) for place in self._free}

    def _take(self, place: int | None, name: str | None) -> int | None:
        if place is not None and name is not None:
            self.roles.names[place] = name
            self._free = [other for other in self._free if other != place]
        return place

    def _headed(self, forms: Iterable[str]) -> list[int]:
        return [place for place in self._free if headings.squashed(self._headings[place]) in forms]

    def _listing(self, places: Iterable[int]) -> str:
        return listing(self._headings[place] for place in places)

    def _refuse(self, name: str, detail: str) -> NoReturn:
        raise refusal(fault(self._header.row, name, detail))

    def _is_numeric(self, place: int) -> bool:
        """Mostly, so that a mistyped cell is refused in its row. A column that marks only failures counts too."""
        column = self._table.column(place)
        sample = list(islice((cell for cell in column if not is_absent(cell)), _SAMPLE))
        return 2 * sum(map(is_number, sample)) >= len(sample) if sample else not all(map(is_blank, column))

    def _left_over(self) -> list[int]:
        """The columns that could be outputs."""
        return [
            place
            for place in self._free
            if not headings.is_bookkeeping(self._headings[place]) and self._is_numeric(place)
        ]

    def _plain_numbers(self) -> list[int]:
        return [place for place in self._left_over() if not headings.describes(self._headings[place])]

    def take_time_and_seed(self) -> None:
        data, roles = self._data, self.roles
        if data.time is not None:
            timed = [place for place in self._free if "time" in headings.forms(self._headings[place])]
            roles.time = _only_place(self._header, data.time)
            if roles.time is None and len(timed) != 1:
                _refuse_missing(
                    self._header, [data.time], "This study counts in time, so each row needs its own."
                )
            roles.time = self._take(timed[0] if roles.time is None else roles.time, data.time)
        if data.seed is not None:
            place = _only_place(self._header, data.seed)
            roles.seed = self._take(
                next(iter(self._headed(_SEED_HEADINGS)), None) if place is None else place, data.seed
            )

    def take_states(self) -> None:
        """A column of error messages is told from an output of that name by being empty wherever a run worked."""
        data, roles, column = self._data, self.roles, self._table.column
        roles.status = self._take(_only_place(self._header, data.status), data.status)
        for place in self._headed([*_STATUS_HEADINGS, headings.squashed(data.status)]):
            states = {state_of(cell) for cell in set(column(place))}
            if roles.status is None and (COMPLETE in states or None not in states):
                roles.status = self._take(place, data.status)
        if roles.status is None:
            return
        roles.error = self._take(_only_place(self._header, data.error), data.error)
        for place in self._headed([headings.squashed(data.error)]):
            pairs = set(zip(column(roles.status), column(place), strict=True))
            if roles.error is None and all(
                is_blank(said) for state, said in pairs if state_of(state) == COMPLETE
            ):
                roles.error = self._take(place, data.error)

    def _statistic(self, statistic: str, subjects: list[str], name: str) -> int | None:
        """The column that has this `name`, or else the one with this statistic of the first subject that has one."""
        if (place := _only_place(self._header, name)) is not None:
            return place
        for subject in subjects:
            places = [place for place in self._free if (statistic, subject) in self._statistics[place]]
            if len(places) > 1:
                self._refuse(
                    name, f"{self._listing(places)} could each be this column. Delete one, or {_MAP}."
                )
            if places:
                return places[0]
        return None

    def _count(self, subjects: list[str]) -> int | None:
        return self._statistic("n", [*subjects, ""], self._data.n)

    def _spread(self, output: str, subjects: list[str]) -> tuple[int, str] | None:
        """What the user has mapped comes first. Then "std_error" is the `std` of an output that is named error."""
        names = {kind: qualified(output, kind) for kind in SPREADS} | {
            "variance": self._data.variances[output]
        }
        kinds = sorted(SPREADS, key=lambda kind: names[kind] not in self._header.mapped.values())
        for subject in ([], *([subject] for subject in subjects)):
            for kind in kinds:
                if (place := self._statistic(kind, subject, names[kind])) is not None:
                    return place, kind
        return None

    def _subjects(self, output: str) -> list[str]:
        """What the headings of an output's statistics may be about. Of several outputs, each must be named."""
        if output == self._main and self._options.output:
            named = [headings.squashed(headings.split_unit(self._options.output)[0])]
        elif output:
            named = [headings.squashed(output)]
        else:
            named = self._subjects_of_the_only_summary()
        return list(dict.fromkeys([*filter(None, named), *[""] * (len(self._outputs) == 1)]))

    def _subjects_of_the_only_summary(self) -> list[str]:
        found = [
            (statistic, subject) for place in self._free for statistic, subject in self._statistics[place]
        ]
        spread = {subject for statistic, subject in found if statistic in SPREADS}
        means = {subject for statistic, subject in found if statistic == "mean" and {subject, ""} & spread}
        if "" in means or self._data.means[""] in self._header.places:
            return []
        others = self._plain_numbers()
        if len(means) > 1 or (means and others):
            choice = listing([*sorted(means), *(self._headings[place] for place in others)])
            self._refuse("output", f"Each of {choice} could be the output. Choose with output=NAME.")
        return list(means) or [headings.forms(self._headings[place])[2] for place in others[:1]]

    def _raw(self, output: str) -> list[int]:
        """The columns with this output's name: several only if they are its replications."""
        name = self._data.outputs[output]
        places = self._header.places.get(name, [])
        if len(places) == 1 or not (self._options.wide or name in self._header.mapped.values()):
            _only_place(self._header, name)
        return places

    def _summary(self, output: str, raw: list[int]) -> Summary | None:
        """With no column of means, the output's own column holds them, provided there is a count and a spread."""
        subjects = self._subjects(output)
        mean = self._statistic("mean", subjects, self._data.means[output])
        spread, count = self._spread(output, subjects), self._count(subjects)
        if mean is None and spread is not None and count is not None:
            others = self._plain_numbers()
            own = raw if output else others
            mean = own[0] if len(own) == 1 else None
        if mean is None or spread is None or count is None:
            if mean is not None and not raw and output in self._definition.required_outputs:
                self._check_partial_summary(output, mean, count, spread)
            return None
        return Summary(count, mean, *spread)

    def _check_partial_summary(self, output: str, mean: int, count: int | None, spread: object) -> None:
        """ "Average wait" alone is what one replication gives. Beside a count or a spread it is half a summary."""
        if count is None and spread is None and headings.bare_statistic(self._headings[mean]) is None:
            return
        missing = [self._data.n] * (count is None) + [self._data.variances[output]] * (spread is None)
        advice = (
            "A summary needs a count, a mean, and a variance, standard deviation or standard error. "
            f"If one has another heading, {_MAP}. "
            f"To take each row as one replication, set output={self._headings[mean].strip()}."
        )
        _refuse_missing(self._header, missing, advice)

    def _may_have_summaries(self, output: str, raw: list[int]) -> bool:
        """Beside raw outputs, only the rows that lack one can be summaries, unless the headings are an export's."""
        if self._options.wide or len(raw) > 1 or (raw and output == self._main and self._options.output):
            return False
        if not raw or output:
            return True
        exported = self._data.n, self._data.means[output], self._data.variances[output]
        return all(name in self._header.places for name in exported) or (
            any(headings.bare_statistic(self._headings[place]) == "mean" for place in self._free)
            and any(map(is_absent, self._table.column(raw[0])))
        )

    def _optunas_values(self) -> list[int]:
        """Its objective is `value`, or `value_cost` where it has a name."""
        names = [self._headings[place] for place in self.roles.parameters]
        if not (self._headed(["datetimecomplete"]) or any(name.startswith("params") for name in names)):
            return []
        fits = ("value", f"value{headings.squashed(self._main)}")
        places = [place for place in self._free if headings.words(self._headings[place])[:1] == ("value",)]
        return self._headed(fits) if self._main else places

    def _inferred(self, output: str) -> list[int]:
        """The column of an output that no heading names."""
        if output == self._main and self._options.output:
            return []
        if len(self._outputs) == 1 and len(given := self._headed(["output"]) or self._optunas_values()) == 1:
            return given
        if output:
            mean = self._statistic("mean", [headings.squashed(output)], self._data.means[output])
            return [] if mean is None or self._count([]) is not None else [mean]
        places = self._left_over()
        if len(places) > 1:
            numbered = [found[0] for place in places if (found := headings.numbered(self._headings[place]))]
            wide = " If they are replications, set wide=true." * (len(set(numbered)) < len(numbered))
            detail = f"Each of {self._listing(places)} could be the output. Choose with output=NAME.{wide}"
            self._refuse("output", detail)
        return places

    def _wide(self, output: str) -> dict[int, int]:
        """An output's columns by the number of the replication."""
        series: dict[str, dict[int, int]] = {}
        for place in (*self._free, *self._raw(output)):
            if found := headings.numbered(self._headings[place]):
                if found[1] in series.setdefault(found[0], {}):
                    self._refuse(self._headings[place], "Two columns have this number. Rename or delete one.")
                series[found[0]][found[1]] = place
        subject = self._options.output if output == self._main and self._options.output else output
        if subject:
            own = series.get(headings.squashed(subject)) or (
                series.get("") if len(self._outputs) == 1 else None
            )
            # pandas calls the repeats of a heading cost.1, cost.2 and so on.
            plain = [place for place in self._raw(output) if place not in (own or {}).values()]
            return dict(enumerate(plain, start=-len(plain))) | (own or {})
        if len(raw := self._raw(output)) > 1:
            return dict(enumerate(raw))
        runs = {stem: own for stem, own in series.items() if len(own) > 1}
        if len(runs) > 1:
            self._refuse(
                "output", f"The series {listing(runs)} could each be the output. Choose with output=NAME."
            )
        for stem, own in runs.items():
            plain = [*raw, *self._headed([stem] if stem else [])]
            return dict(enumerate(plain, start=-len(plain))) | own
        unnumbered = [
            place for place in self._left_over() if not headings.bare_statistic(self._headings[place])
        ]
        return dict(enumerate([*raw, *unnumbered]))

    def take_results(self) -> None:
        numbered: dict[int, dict[str, int]] = {}
        for output in self._outputs:
            raw = self._raw(output)
            summary = self._summary(output, raw) if self._may_have_summaries(output, raw) else None
            if summary is not None:
                self.roles.summaries[output] = summary
                raw = [place for place in raw if place != summary.mean]
            if self._options.wide and self._data.outputs[output] not in self._header.mapped.values():
                columns = self._wide(output)
            else:
                columns = dict(enumerate(raw or ([] if summary else self._inferred(output))))
            for number, place in columns.items():
                numbered.setdefault(number, {})[output] = place
                self._take(place, self._data.outputs[output])
        self.roles.replications = [numbered[number] for number in sorted(numbered)]
        for output, summary in self.roles.summaries.items():
            self._take(summary.n, self._data.n)
            self._take(summary.mean, self._data.means[output])
            is_variance = summary.kind == "variance"
            self._take(
                summary.spread,
                self._data.variances[output] if is_variance else qualified(output, summary.kind),
            )

    def check(self) -> None:
        roles, required = self.roles, self._definition.required_outputs
        if missing := [output for output in required if not roles.columns_of(output)]:
            names = [self._data.outputs[output] for output in missing]
            if self._options.output and self._main in missing:
                names[0] = self._options.output
            advice = f"If it has another heading, {_MAP if self._definition.outputs else 'set output=NAME'}."
            if any(headings.names_a_replication(self._headings[place]) for place in self._free):
                advice += " For a column per replication, set wide=true."
            _refuse_missing(self._header, names, advice)
        for outputs in filter(None, [*map(list, roles.replications), list(roles.summaries)]):
            for output in (output for output in required if output not in outputs):
                others = self._listing(roles.columns_of(outputs[0]))
                detail = f"Its columns do not pair up with {others}. Give every output in the same form."
                self._refuse(self._data.outputs[output], detail)
        for place in self._headed(_MEASURE_HEADINGS):
            if not self._options.output and len(measures := dict.fromkeys(self._table.column(place))) > 1:
                detail = (
                    f"The rows measure different things: {listing(measures)}. Give each a column of its own."
                )
                self._refuse(
                    self._headings[place], f'{detail} If they do not, set columns={{"#{place + 1}": null}}.'
                )
        if len(roles.replications) > 1 and roles.seed is not None:
            del roles.names[roles.seed]
            roles.seed = None
        for place, name in self._header.mapped.items():
            if name is not None and place not in roles.names:
                self._refuse(
                    name, f"{shown(self._headings[place])} is mapped to this, but the file has no use for it."
                )


def assign_roles(table: Table, definition: StudyDefinition, options: ImportOptions) -> Roles:
    """Raises `Invalid` if results are missing, or could be in several columns."""
    casting = _Casting(table, definition, options)
    casting.take_time_and_seed()
    casting.take_states()
    casting.take_results()
    casting.check()
    return casting.roles
