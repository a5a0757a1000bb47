"""Utstein fields and devices from a sheet with a row for each patient. One wrong row refuses the sheet."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from apps.accounts import audit
from apps.accounts.access import require_change
from apps.accounts.models import Site
from apps.database import in_pages, insert_rows
from apps.episodes.editing import MANAGERS, Changes, checked_value, problem, save_changes, title_of
from apps.episodes.forms import FLAGS, EpisodeForm, PatientForm
from apps.episodes.models import Episode, Patient, lock_site, new_key
from apps.episodes.pseudonyms import Roster, checked_pseudonym, folded
from apps.jobs.turns import planned
from apps.pages.problems import Problem, for_program
from apps.pages.sheets import on_disk

Fields = dict[str, str | int | bool]  # Values of a patient's or an episode's fields, by the fields' names.
Stored = dict[str, Any]  # The same as they are stored, with the row's id.

MOST_PROBLEMS = 20
# A sheet of so many rows is stored in one transaction. A longer one would hold SQLite's lock for too long.
MOST_AT_ONCE = 5000
CUT_SHORT = "The site's patients were changed meanwhile, so not all of the sheet is stored. Load it again for the rest."
NO_EPISODE = "this patient has no episode to take the device or CPR kind. Upload the episodes first."
HEADERS = {
    "pseudonym": ("pseudonym", "patient", "patient id", "subject", "study id"),
    "age": ("age", "age years", "alter", "edad", "eta"),
    "sex": ("sex", "gender", "geschlecht", "sexe", "sexo", "sesso"),
    "species": ("species",),
    "witnessed": ("witnessed", "witnessed arrest"),
    "bystander_cpr": ("bystander cpr", "bystander"),
    "first_rhythm": ("first rhythm", "initial rhythm", "first monitored rhythm"),
    "rosc": ("rosc", "any rosc"),
    "survived": ("survived", "survival", "survived to discharge", "survival to discharge"),
    "tags": ("tags", "tag"),
    "device": ("device", "defibrillator"),
    "cpr_kind": ("cpr", "cpr kind", "cpr type"),
}
UNKNOWN = ("", "unknown", "na", "n/a", "#n/a", "nan", "null", "?", "-")
TOTALS = ("total", "totals", "sum", "mean", "average", "summe", "gesamt", "totale", "totaal")
TRUTH = dict.fromkeys(("yes", "y", "true", "1", "ja", "oui", "si", "wahr", "vrai"), True)
TRUTH |= dict.fromkeys(("no", "n", "false", "0", "nein", "non", "nee", "falsch", "faux"), False)
# A bare "m" is male only beside f or w: in Spanish it is mujer, and then the "h" rows are refused, and so the sheet.
SEXES = dict.fromkeys(("female", "f", "w", "weiblich", "femme", "mujer"), "female") | {"other": "other"}
SEXES |= dict.fromkeys(("male", "m", "mannlich", "homme", "hombre"), "male")


class PatientRow(NamedTuple):
    place: str
    pseudonym: str
    cells: dict[str, str]  # by field


@dataclass(frozen=True)
class PatientSheet:
    rows: list[PatientRow]
    ignored_columns: int  # These are counted, not quoted: where the header is missing, they would be a patient's data.
    ignored_sheets: int


@dataclass(frozen=True)
class NewPatient:
    pseudonym: str
    lookalike: str  # A patient of the site for whom this pseudonym may be a slip, or "".


@dataclass(frozen=True)
class Loaded:
    patients: int
    created: int
    fields: list[str]
    ignored_columns: int
    ignored_sheets: int
    new_patients: list[NewPatient]
    respelt: int  # Rows whose pseudonym the site writes otherwise, as p-01 for P-01.


class Plan(NamedTuple):
    """A sheet that has been checked, so that its transaction has only to write it."""

    loaded: Loaded
    new: dict[str, Fields]  # by pseudonym
    patients: Changes
    episodes: Changes
    names: dict[int, str]  # the pseudonyms that it was checked against, by id


def field_of(header: str) -> str:
    """Return the field that a column holds, or "" if its name is not known."""
    from cprsignal.io.units import fold

    words = " ".join(re.findall(r"[a-z0-9]+", fold(header)))
    return next((field for field, spellings in HEADERS.items() if words in spellings), "")


def names_patients(header: list[str]) -> bool:
    return any(field_of(cell) == "pseudonym" for cell in header)


def columns_of(headers: list[str]) -> dict[str, str]:
    """Return the header of each field that the sheet has."""
    columns: dict[str, str] = {}
    for header in headers:
        if (field := field_of(header)) in columns:
            raise ValidationError(f"Several columns could be {field}. Keep one of them.")
        if field:
            columns[field] = header
    return columns


def filled_columns(rows: Sequence[Mapping[str, str]], but: Iterable[str]) -> int:
    """Count the other columns that hold anything. Leaving out an empty one loses nothing."""
    return sum(any(row[header] for row in rows) for header in set(rows[0]) - set(but))


def _value(field: str, cell: str) -> str | bool:
    from cprsignal.io.events import rhythm_named
    from cprsignal.io.units import fold

    if field in FLAGS:
        if fold(cell) not in TRUTH:
            raise problem(field, "Write yes or no.", f"{field} must be yes or no.")
        return TRUTH[fold(cell)]
    if field == "sex":
        if fold(cell) not in SEXES:
            raise problem(field, "Write female, male or other.", "sex must be female, male or other.")
        return SEXES[fold(cell)]
    if field == "first_rhythm":
        return rhythm_named(cell) or cell
    if field == "age" and re.fullmatch(r"\d+([.,]\d+)?([eE][-+]?\d\d?)?", cell):
        return f"{float(cell.replace(',', '.')):g}"
    return cell.lower() if field == "cpr_kind" else cell


def checked_fields(cells: Mapping[str, str]) -> Fields:
    """Return the values of a row's filled cells, checked as on the patient's page. No message quotes a cell."""
    filled = {name: cell for name, cell in cells.items() if cell.lower() not in UNKNOWN}
    return {name: checked_value(name, _value(name, cell)) for name, cell in filled.items()}


def read_patient_sheet(file: IO[bytes]) -> PatientSheet:
    """Read the known columns of every sheet of the file that has a column of pseudonyms."""
    from cprsignal.io.spreadsheet import read_workbook

    with on_disk(file) as path:
        workbook = read_workbook(path, names_patients)
    if not workbook.sheets:
        raise ValidationError('The sheet needs a column named "patient" with the pseudonyms, and a row for each.')
    rows, ignored_columns = [], 0
    for sheet in workbook.sheets:
        columns = columns_of(list(sheet[0]))
        ignored_columns += filled_columns(sheet, but=columns.values())
        for row in sheet:
            cells = {field: row[header].strip() for field, header in columns.items()}
            rows.append(PatientRow(row.place, cells.pop("pseudonym", ""), cells))
    return PatientSheet(rows, ignored_columns, workbook.left_out)


def _check_against(earlier: list[PatientRow], row: PatientRow) -> None:
    """A patient may have a row in each of several sheets, as long as no two of them have the same columns or differ."""
    for other in earlier:
        if other.cells.keys() == row.cells.keys():
            raise ValidationError("this patient has an earlier row. Keep one row for each.")
        before, now = checked_fields(other.cells), checked_fields(row.cells)
        if differing := [field for field in now if before.get(field, now[field]) != now[field]]:
            words = f"row {other.place} gives this patient another"
            raise Problem(f"{words} {title_of(differing[0])}.", for_program=f"{words} {differing[0]}.")


def _stored(site: Site) -> tuple[list[Stored], list[Stored]]:
    """Return all that a sheet may change: the fields of the site's patients, and those of its episodes."""
    patients = site.patients.order_by("pk").values("pk", *PatientForm.base_fields)
    episodes = site.episodes.order_by("pk").values("pk", "patient", *EpisodeForm.base_fields)
    return list(patients), list(episodes)


def _changed(site: Site, rows: list[Stored], values_for: Callable[[Stored], Fields]) -> Changes:
    changes = {}
    for row in rows:
        values = values_for(row)
        changes[row["pk"], site.pk] = {name: values[name] for name in row if values.get(name, row[name]) != row[name]}
    return {ids: values for ids, values in changes.items() if values}


def _in_row(row: PatientRow, error: ValidationError) -> Problem:
    place = f"Row {row.place}:"
    return Problem(" ".join([place, *error.messages]), for_program=" ".join([place, *for_program(error)]))


def _plan(site: Site, sheet: PatientSheet) -> Plan:
    patients, episodes = _stored(site)
    names = {patient["pk"]: patient["pseudonym"] for patient in patients}
    with_episodes = {names.get(episode["patient"]) for episode in episodes}
    roster, problems, new, respelt = Roster(site.pk), [], [], 0
    loaded: dict[str, list[PatientRow]] = {}
    values: dict[str, Fields] = {}
    for row in sheet.rows:
        try:
            if pseudonym := roster.spelling_of(checked_pseudonym(row.pseudonym)):
                respelt += pseudonym != row.pseudonym
            elif folded(pseudonym := row.pseudonym).rstrip(":") in TOTALS:
                raise ValidationError("this is a row of totals, not a patient. Delete it.")
            else:
                new.append(NewPatient(pseudonym, roster.lookalike_of(pseudonym)))
                roster.add(pseudonym)
            _check_against(loaded.setdefault(pseudonym, []), row)
            given = checked_fields(row.cells)
            if given.keys() & EpisodeForm.base_fields.keys() and pseudonym not in with_episodes:
                raise ValidationError(NO_EPISODE)
            values.setdefault(pseudonym, {}).update(given)
            loaded[pseudonym].append(row)
        except ValidationError as error:
            problems.append(_in_row(row, error))
    if problems:
        heading = f"Nothing was loaded: {len(problems)} rows need mending."
        one = "Nothing was loaded: one row needs mending."
        raise ValidationError(
            [Problem(heading if problems[1:] else one, for_program=heading), *problems[:MOST_PROBLEMS]]
        )
    fields = [field for field in HEADERS if any(field in row.cells for row in sheet.rows)]
    return Plan(
        Loaded(len(loaded), len(new), fields, sheet.ignored_columns, sheet.ignored_sheets, new, respelt),
        {each.pseudonym: values[each.pseudonym] for each in new},
        _changed(site, patients, lambda patient: values.get(patient["pseudonym"], {})),
        _changed(site, episodes, lambda episode: values.get(names.get(episode["patient"], ""), {})),
        names,
    )


def _names(site: Site) -> dict[int, str]:
    return dict(site.patients.order_by("pk").values_list("pk", "pseudonym"))


def _create(user: User, site: Site, new: dict[str, Fields]) -> dict[int, str]:
    """Return the pseudonyms of all the site's patients afterwards, by id."""
    blank = {field.attname: field.get_default() for field in Patient._meta.concrete_fields} | {"site_id": site.pk}
    insert_rows(Patient, (blank | values | {"pseudonym": name, "key": new_key()} for name, values in new.items()))
    names = _names(site)
    made = [(pk, new[name]) for pk, name in names.items() if name in new]
    audit.record_each(user, "create", Patient, [(pk, site.pk, {}) for pk, _ in made])
    filled = [(pk, site.pk, {"fields": " ".join(values)}) for pk, values in made if values]
    audit.record_each(user, "change", Patient, filled)
    return names


def _store_in_parts(user: User, site: Site, plan: Plan) -> None:
    """If this is cut off, the user gets an error, and loading the sheet again stores what is missing."""

    def parts(whole: Mapping[Any, Any]) -> Iterator[dict[Any, Any]]:
        return map(dict, in_pages(list(whole.items()), MOST_AT_ONCE))

    names = plan.names
    for kind, whole in ((None, plan.new), (Patient, plan.patients), (Episode, plan.episodes)):
        for part in parts(whole):
            with transaction.atomic():
                lock_site(site.pk)
                if _names(site) != names:
                    raise ValidationError(CUT_SHORT)
                if kind is None:
                    names = _create(user, site, part)
                else:
                    save_changes(user, kind, part)


def load_rows(*, user: User, site: Site, sheet: PatientSheet, dry_run: bool = False) -> Loaded:
    """Store the rows. An empty cell changes nothing, and a pseudonym that the site lacks becomes a patient.

    With `dry_run`, the answer says what would happen and nothing is stored.
    """
    require_change(user, site, MANAGERS)
    if dry_run:
        return _plan(site, sheet).loaded
    if len(sheet.rows) > MOST_AT_ONCE:
        plan = _plan(site, sheet)
        _store_in_parts(user, site, plan)
        return plan.loaded
    with planned(lambda: _plan(site, sheet), lock=lambda: lock_site(site.pk), state=lambda: _stored(site)) as plan:
        _create(user, site, plan.new)
        save_changes(user, Patient, plan.patients)
        save_changes(user, Episode, plan.episodes)
    return plan.loaded


def load_sheet(*, user: User, site: Site, file: IO[bytes], dry_run: bool = False) -> Loaded:
    require_change(user, site, MANAGERS)
    return load_rows(user=user, site=site, sheet=read_patient_sheet(file), dry_run=dry_run)
