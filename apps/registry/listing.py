"""Finding the episodes and patients that match a filter, and loading one page of them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from django.contrib.auth.models import User
from django.db.models import Case, F, OuterRef, Prefetch, Q, QuerySet, Subquery, Value, When
from django.db.models.functions import Concat, NullIf, Replace
from django.db.models.lookups import IContains

from apps.accounts.models import Collaboration
from apps.annotations.models import blind_patients, hidden_from, labelled_episodes, with_review_state
from apps.episodes.models import Episode, Patient
from apps.jobs.models import Status
from apps.registry.filters import PATIENT_FIELDS, SUMMARY_ORDERS, UNKNOWN, EpisodeFilter, PatientFilter, SharedFilter
from apps.registry.measures import MEASURES
from apps.registry.models import RULES, Summary, SummaryState

TEXTS = ("sex", "species", "first_rhythm", "tags")
EPISODE_KEYS = {"patient": F("patient__pseudonym"), "site": F("site__name"), "duration": F("end_s") - F("start_s")}
# Of a patient's episodes, the one with the most arrest time speaks for the patient.
LEADING = (F("summary__arrest_s").desc(nulls_last=True), "pk")


def matching_episodes(user: User, wanted: EpisodeFilter) -> QuerySet[Episode]:
    """Return the episodes that match, in no order."""
    found = Episode.objects.visible_to(user)
    if wanted.review_state or wanted.order.lstrip("-") == "review_state":
        found = with_review_state(found)
    found = found.filter(_search(wanted.search, "patient__pseudonym", "patient__tags", "device", "format"))
    exact = wanted.model_dump(include={"status", "simulated", "review_state"})
    exact |= {"site__slug": wanted.site, "patient__pseudonym": wanted.patient}
    found = found.filter(_patient_matches(user, wanted, "patient__"), **_given(exact))
    if wanted.cpr_kind:
        found = found.filter(cpr_kind="" if wanted.cpr_kind == UNKNOWN else wanted.cpr_kind)
    if wanted.shared_with is not None:
        found = found.filter(shared_with__in=Collaboration.objects.visible_to(user).filter(pk=wanted.shared_with))
    if wanted.ids:
        found = found.filter(pk__in=map(int, wanted.ids.split(",")))
    if matches := _summary_matches(wanted):
        found = found.filter(_summary_shows(user), matches)
    return found


def find_episodes(user: User, wanted: EpisodeFilter) -> QuerySet[Episode]:
    found, name = matching_episodes(user, wanted), wanted.order.lstrip("-")
    key: Any = EPISODE_KEYS.get(name, F(name))
    if name in SUMMARY_ORDERS:
        key = Case(When(_summary_shows(user), then=_summary_key(name)))
    elif name in PATIENT_FIELDS:
        key = _patient_key(user, name, "patient__")
    elif name == "cpr_kind":
        key = NullIf(key, Value(""))
    return _ordered(found, wanted.order, key)


def find_patients(user: User, wanted: PatientFilter) -> QuerySet[Patient]:
    found = Patient.objects.visible_to(user).filter(_search(wanted.search, "pseudonym", "tags", "species"))
    found = found.filter(_patient_matches(user, wanted, ""), **_given({"site__slug": wanted.site}))
    summarised = _summarised(user, wanted)
    if _summary_matches(wanted):
        found = found.filter(pk__in=summarised.values("patient"))

    name = wanted.order.lstrip("-")
    key: Any = F("site__name" if name == "site" else name)
    if name in SUMMARY_ORDERS:
        key = Subquery(summarised.filter(patient=OuterRef("pk")).order_by(*LEADING).values(key=_summary_key(name))[:1])
    elif name in PATIENT_FIELDS:
        key = _patient_key(user, name, "")
    return _ordered(found, wanted.order, key)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in ("", None)}


def _search(search: str, *fields: str) -> Q:
    matches = Q()
    for word in search.split():
        own_id = Q(pk=int(word.lstrip("#"))) if word.lstrip("#").isdecimal() and len(word) < 16 else Q()
        matches &= Q(*((f"{field}__icontains", word) for field in fields), _connector=Q.OR) | own_id
    return matches


def _ordered(rows: QuerySet, order: str, key: Any) -> QuerySet:
    if order.lstrip("-") == "id":  # plainly, so that the index serves it
        return rows.order_by(order)
    return rows.order_by(key.desc(nulls_last=True) if order.startswith("-") else key.asc(nulls_last=True), "-pk")


def _is_blind(user: User, path: str) -> Q:
    return Q(**{f"{path}pk__in": hidden_from(user).values("episode__patient")})


def _patient_matches(user: User, wanted: SharedFilter, path: str) -> Q:
    """`path` leads from the listed rows to the patient. A first rhythm that is hidden counts as unknown."""
    lookups = _given({"age__gte": wanted.age_min, "age__lte": wanted.age_max})
    for name, value in _given(
        wanted.model_dump(include={"sex", "witnessed", "bystander_cpr", "rosc", "survived"})
    ).items():
        lookups[name] = value if value != UNKNOWN else "" if name in TEXTS else None
    matches = Q(**{path + lookup: value for lookup, value in lookups.items()})
    if species := wanted.species.strip():
        blank = Q(**{f"{path}species": ""}) if species.lower() == UNKNOWN else Q()
        matches &= Q(**{f"{path}species__iexact": species}) | blank
    if wanted.first_rhythm == UNKNOWN:
        matches &= Q(**{f"{path}first_rhythm": ""}) | _is_blind(user, path)
    elif wanted.first_rhythm:
        matches &= Q(**{f"{path}first_rhythm": wanted.first_rhythm}) & ~_is_blind(user, path)
    if tag := wanted.tag.strip():
        tags = Concat(Value(","), Replace(f"{path}tags", Value(", "), Value(",")), Value(","))
        matches &= Q(IContains(tags, f",{tag},"))
    return matches


def _patient_key(user: User, name: str, path: str) -> Any:
    # Release 1.0.0 sorted a blank species as text, before the others, and its answers are kept.
    key = NullIf(path + name, Value("")) if name in TEXTS and name != "species" else F(path + name)
    return Case(When(~_is_blind(user, path), then=key)) if name == "first_rhythm" else key


def _summary_shows(user: User) -> Q:
    return Q(summary__rules=RULES, status=Status.DONE) & ~Q(pk__in=hidden_from(user))


def _summary_matches(wanted: SharedFilter) -> Q:
    lookups: dict[str, Any] = {"model_labelled": wanted.model_labelled, "automatic": wanted.automatic}
    lookups |= {"rhythms__contains": wanted.rhythm and f" {wanted.rhythm} "}
    for name, measure in MEASURES.items():
        lookups[f"{measure.field}__gte"] = getattr(wanted, f"{name}_min")
        lookups[f"{measure.field}__lte"] = getattr(wanted, f"{name}_max")
    return Q(**{f"summary__{lookup}": value for lookup, value in _given(lookups).items()})


def _summary_key(name: str) -> Any:
    return NullIf("summary__rhythms", Value("")) if name == "rhythms" else F(f"summary__{MEASURES[name].field}")


def _summarised(user: User, wanted: SharedFilter) -> QuerySet[Episode]:
    return Episode.objects.visible_to(user).filter(_summary_shows(user), _summary_matches(wanted))


def left_unjudged(user: User, wanted: SharedFilter) -> int:
    """Return how many of the user's episodes these filters pass over, because their summaries are not current."""
    if not _summary_matches(wanted):
        return 0
    return labelled_episodes(user).filter(~Q(summary__rules=RULES), status=Status.DONE).count()


def with_sharing(user: User, episodes: QuerySet[Episode]) -> QuerySet[Episode]:
    """Give each episode `shares`: the collaborations that it is shared with and that the user may know of."""
    return episodes.prefetch_related(Prefetch("shared_with", Collaboration.objects.visible_to(user), to_attr="shares"))


def add_summaries(user: User, episodes: Sequence[Any]) -> None:
    """Give each episode its `summary_state`, and as `current` its summary if that may be shown, or else None."""
    hidden = set(hidden_from(user).values_list("episode", flat=True))
    stored = Summary.objects.in_bulk([episode.pk for episode in episodes])
    for episode in episodes:
        summary = stored.get(episode.pk)
        if episode.status != Status.DONE:
            state = SummaryState.NOT_READ
        elif episode.pk in hidden:
            state = SummaryState.HIDDEN
        elif summary and summary.rules == RULES:
            state = SummaryState.CURRENT
        else:
            state = SummaryState.FAILED if summary and summary.failed else SummaryState.UPDATING
        episode.summary_state, episode.current = state, summary if state == SummaryState.CURRENT else None


def load_episodes(user: User, ids: Iterable[int]) -> list[Any]:
    """Return these episodes in the same order, with all that a list shows. The user must be allowed to see them."""
    ids = list(ids)
    listed = with_sharing(user, with_review_state(Episode.objects.all()))
    loaded = listed.select_related("site", "patient__site").in_bulk(ids)
    episodes: list[Any] = [loaded[pk] for pk in ids if pk in loaded]
    add_summaries(user, episodes)
    blind = blind_patients(user)
    for episode in episodes:
        episode.patient.blind = episode.patient_id in blind
    return episodes


def load_patients(user: User, ids: Iterable[int], wanted: SharedFilter) -> list[Any]:
    """Return these patients in the same order, each with the `leading` one of their episodes that match, or None."""
    ids = list(ids)
    loaded = Patient.objects.select_related("site").in_bulk(ids)
    episodes = list(Episode.objects.visible_to(user).filter(patient__in=ids).only("patient", "status", "simulated"))
    add_summaries(user, episodes)
    own: defaultdict[int, dict[int, Episode]] = defaultdict(dict)
    for episode in sorted(episodes, key=lambda episode: (episode.status != Status.DONE, episode.pk)):
        own[episode.patient_id][episode.pk] = episode
    matching = _summarised(user, wanted).filter(patient__in=ids).order_by(*LEADING).values_list("patient", "pk")
    leading = dict(reversed(list(matching)))
    patients: list[Any] = [loaded[pk] for pk in ids if pk in loaded]
    blind = blind_patients(user)
    for patient in patients:
        theirs = own[patient.pk]
        patient.episode_count, patient.simulated = len(theirs), any(each.simulated for each in theirs.values())
        patient.leading = theirs.get(leading.get(patient.pk, 0), next(iter(theirs.values()), None))
        patient.blind = patient.pk in blind
    return patients
