"""Utstein fields and devices from a sheet with a row for each patient. A sheet is taken whole or not at all."""

import re
from dataclasses import dataclass
from typing import IO, Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from apps.accounts.access import require_change
from apps.accounts.models import Site
from apps.episodes.editing import MANAGERS, save_fields
from apps.episodes.forms import FLAGS, EpisodeForm
from apps.episodes.models import Patient
from apps.pages.sheets import rows_of

MOST_PROBLEMS = 20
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


@dataclass(frozen=True)
class Loaded:
    patients: int
    created: int
    fields: list[str]
    ignored_columns: int  # counted, not quoted: where the header is missing, they would be a patient's data


def _value(field: str, cell: str) -> Any:
    from cprsignal.io.events import rhythm_named
    from cprsignal.io.units import fold

    if field in FLAGS and fold(cell) not in TRUTH:
        raise ValidationError(f"{field} must be yes or no.")
    if field == "sex" and fold(cell) not in SEXES:
        raise ValidationError("sex must be female, male or other.")
    if field in FLAGS or field == "sex":
        return (SEXES if field == "sex" else TRUTH)[fold(cell)]
    if field == "first_rhythm":
        return rhythm_named(cell) or cell
    return cell.lower() if field == "cpr_kind" else re.sub(r",0+$", "", cell) if field == "age" else cell


def _columns(headers: list[str]) -> dict[str, str]:
    """Each field's header in the sheet."""
    from cprsignal.io.units import fold

    columns: dict[str, str] = {}
    for field, spellings in HEADERS.items():
        found = [header for header in headers if " ".join(re.findall(r"[a-z0-9]+", fold(header))) in spellings]
        if len(found) > 1:
            raise ValidationError(f"Several columns could be {field}. Keep one of them.")
        columns |= {field: found[0]} if found else {}
    if "pseudonym" not in columns:
        raise ValidationError('The sheet needs a column named "patient" with the pseudonyms, and a row for each.')
    return columns


def _load_row(user: User, patient: Patient, cells: dict[str, str]) -> None:
    values = {field: _value(field, cell) for field, cell in cells.items() if cell.lower() not in UNKNOWN}
    of_episodes = {field: values.pop(field) for field in EpisodeForm.base_fields if field in values}
    save_fields(user=user, subject=patient, fields=values)
    if of_episodes and not patient.episodes.exists():
        raise ValidationError("this patient has no episode to take the device or CPR kind. Upload the episodes first.")
    for episode in patient.episodes.all() if of_episodes else ():
        save_fields(user=user, subject=episode, fields=of_episodes)


def load_sheet(*, user: User, site: Site, file: IO[bytes]) -> Loaded:
    """An empty cell changes nothing. A pseudonym that the site does not have yet becomes a patient."""
    require_change(user, site, MANAGERS)
    rows = rows_of(file)
    headers = list(rows[0]) if rows else []
    columns, problems, seen, created = _columns(headers), [], set(), 0
    with transaction.atomic():
        for row in rows:
            cells = {field: row[header].strip() for field, header in columns.items()}
            pseudonym = cells.pop("pseudonym")
            patient = site.patients.filter(pseudonym=pseudonym).first() or Patient(site=site, pseudonym=pseudonym)
            created += patient.pk is None
            try:
                if patient.pk is None and pseudonym.lower().rstrip(":") in TOTALS:
                    raise ValidationError("this is a row of totals, not a patient. Delete it.")
                if pseudonym in seen:
                    raise ValidationError("this patient has an earlier row. Keep one row for each.")
                seen.add(pseudonym)
                _load_row(user, patient, cells)
            except ValidationError as error:
                problems.append(f"Row {row.number}: {' '.join(error.messages)}")
        if problems:
            raise ValidationError(
                [f"Nothing was loaded: {len(problems)} rows need mending.", *problems[:MOST_PROBLEMS]]
            )
    return Loaded(len(rows), created, list(columns)[1:], len(headers) - len(columns))
