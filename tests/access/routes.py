"""Every route but the admin's, with the least role at North that it serves and a request that is in order.

`anyone` needs no login, and `user` only that. `{name}` stands for one of North's objects: see `world.furnish`.
"""

import re
from typing import NamedTuple

from django.urls import get_resolver


class Rule(NamedTuple):
    least: str
    query: str = ""
    form: dict | None = None
    json: dict | None = None
    using: dict | None = None  # placeholders that take another value than their own


ANYONE, USER, VIEWER, ANNOTATOR, MANAGER, ADMIN = map(
    Rule, ("anyone", "user", "viewer", "annotator", "manager", "admin")
)
FILE = "a file"
WAITING, DISPUTED = {"episode_id": "{waiting_id}"}, {"episode_id": "{disputed_id}"}
WINDOW = "start=0&stop=8&filter=hpf"
BOTH = "a={run_id}&b={run_id}"
SITE = {"site": "{site_slug}"}

PAGES = {
    "GET /healthz": ANYONE,
    "GET /": USER,
    "GET POST /accounts/": USER,
    "GET POST PUT /accounts/login/": ANYONE,
    "POST /accounts/logout/": USER,
    "GET POST PUT /accounts/password/": USER,
    "GET POST PUT PATCH DELETE /accounts/reset/{uidb64}/{token}/": ANYONE,
    "POST /accounts/tokens/{token_id}/revoke/": Rule("owner"),
    "GET POST /join/{secret}/": ANYONE,
    "GET /sites/": USER,
    "POST /sites/new/": Rule("admin", form={"name": "East", "slug": "east"}),
    "GET /sites/{site_id}/": VIEWER,
    "POST /sites/{site_id}/settings/": Rule("manager", form={"name": "Far North"}),
    "POST /sites/{site_id}/invite/": Rule("manager", form={"role": "manager"}),
    "GET /sites/{site_id}/audit/": MANAGER,
    "GET /sites/{site_id}/audit.csv": MANAGER,
    "POST /sites/invitations/{invitation_id}/withdraw/": MANAGER,
    "POST /sites/members/{member_id}/role/": Rule("manager", form={"role": "manager"}),
    "POST /sites/members/{member_id}/remove/": MANAGER,
    "POST /sites/members/{member_id}/reset/": MANAGER,
    "POST /collaborations/new/": Rule("manager", form={"collaboration-name": "New", "collaboration-site": "{site_id}"}),
    "GET /collaborations/{collaboration_id}/": VIEWER,
    "POST /collaborations/{collaboration_id}/sites/": Rule("manager", form={"slug": "south"}),
    "POST /collaborations/{collaboration_id}/sites/{site_id}/leave/": MANAGER,
    "POST /collaborations/{collaboration_id}/curators/": Rule("manager", form={"username": "north-viewer"}),
    "GET /operations/": ADMIN,
    "POST /operations/jobs/{job_id}/retry/": ADMIN,
    "POST /operations/jobs/{job_id}/dismiss/": ADMIN,
    "GET /episodes/": Rule("user", "search=e"),
    "POST /episodes/selection/": Rule("manager", form={"action": "cpr:manual", "id": "{episode_id}"}),
    "GET /episodes/{episode_id}/": VIEWER,
    "GET POST /episodes/{episode_id}/edit/": Rule("manager", form={"device": "Other"}),
    "GET /episodes/{episode_id}/review/": Rule("viewer", using=DISPUTED),
    "POST /episodes/{episode_id}/review/": Rule("manager", form={"step": "discard"}, using=DISPUTED),
    "GET /episodes/{episode_id}/status/": Rule("viewer", using=WAITING),
    "POST /episodes/{episode_id}/status/": Rule("manager", form={"fs": "250"}, using=WAITING),
    "POST /episodes/{episode_id}/cancel/": Rule("manager", using=WAITING),
    "POST /episodes/{episode_id}/retry/": Rule("manager", using=WAITING),
    "POST /episodes/{episode_id}/delete/": Rule("manager", using=WAITING),
    "GET /episodes/{episode_id}/files/": VIEWER,
    "POST /episodes/{episode_id}/files/add-table/": Rule("manager", form={"file": FILE}),
    "GET /patients/": Rule("user", "search=e"),
    "POST /patients/selection/": Rule("manager", form={"tag": "new", "id": "{patient_id}"}),
    "GET /patients/sheet/": Rule("any manager"),
    "POST /patients/sheet/": Rule("manager", form={"site": "{site_id}", "sheet": FILE}),
    "GET /patients/{patient_id}/": VIEWER,
    "POST /patients/{patient_id}/": Rule("manager", form={"pseudonym": "P9"}),
    "GET POST /patients/{patient_id}/erase/": Rule("manager", form={"confirmation": "zebra-1"}),
    "GET /uploads/": USER,
    "GET /uploads/new/": USER,
    "GET /uploads/{upload_id}/": VIEWER,
    "POST /uploads/{upload_id}/cancel/": MANAGER,
    "POST /uploads/{upload_id}/retry/": MANAGER,
    "POST /uploads/{upload_id}/clear/": MANAGER,
    "POST /uploads/answers/{answer_id}/forget/": MANAGER,
    "GET /review/": USER,
    "GET /review/next/": USER,
    "GET /review/assign/": Rule("manager", "episode={episode_id}"),
    "POST /review/assign/": Rule("manager", form={"episode": "{episode_id}"}),
    "GET /review/agreement/": USER,
    "POST /review/accept-agreed/": USER,
    "GET /datasets/": Rule("user", "q=e"),
    "GET /datasets/new/": Rule("any curator"),
    "POST /datasets/new/": Rule("manager", form={"name": "New", "collaboration": "{own_collaboration_id}"}),
    "GET /datasets/import/": Rule("any manager"),
    "POST /datasets/import/": Rule("manager", form={"site": "{site_id}", "archive": FILE}),
    "GET /datasets/{pk}/": VIEWER,
    "POST /datasets/{pk}/": MANAGER,
    "GET /datasets/{pk}/count/": VIEWER,
    "POST /datasets/{pk}/delete/": MANAGER,
    "GET /datasets/{pk}/gallery/": VIEWER,
    "GET /datasets/{pk}/compare/": VIEWER,
    "GET /datasets/{pk}/versions/{number}/": VIEWER,
    "GET /datasets/{pk}/versions/{number}/segments/": VIEWER,
    "POST /datasets/{pk}/versions/{number}/seal/": MANAGER,
    "POST /datasets/{pk}/versions/{number}/lock/": Rule("manager", form={"run": "{run_id}"}),
    "GET /datasets/{pk}/versions/{number}/archive.zip": MANAGER,
    "GET /datasets/{pk}/versions/{number}/flow.csv": VIEWER,
    "GET /methods/": USER,
    "GET /runs/": Rule("user", "search=e"),
    "GET /runs/new/": Rule("user", "version={version_id}"),
    "POST /runs/new/": Rule("annotator", form={"version": "{version_id}", "study": "mixture", "filters": "hpf"}),
    "GET /runs/compare/": Rule("viewer", BOTH),
    "GET /runs/{run_id}/": VIEWER,
    "GET /runs/{run_id}/status/": VIEWER,
    "POST /runs/{run_id}/cancel/": MANAGER,
    "POST /runs/{run_id}/repeat/": ANNOTATOR,
    "GET /runs/{run_id}/exchange/": VIEWER,
    "POST /runs/{run_id}/exchange/": Rule("manager", form={"decisions": FILE}),
    "GET /runs/{run_id}/cases/": VIEWER,
    "GET /runs/{run_id}/cases/{key}/": VIEWER,
    "POST /runs/{run_id}/cases/{key}/": Rule("annotator", form={"kind": "other"}),
}

API = {
    "GET POST PUT PATCH DELETE /openapi.json": USER,
    "GET POST PUT PATCH DELETE /docs": USER,
    "GET /sites": USER,
    "GET /members": USER,
    "GET /collaborations": USER,
    "GET /uploads": USER,
    "POST /uploads": Rule("manager", form={"files": FILE, "patient": "P9", **SITE}),
    "GET /uploads/{upload_id}": VIEWER,
    "POST /uploads/{upload_id}/cancel": MANAGER,
    "POST /uploads/{upload_id}/retry": MANAGER,
    "GET /remembered-answers": USER,
    "DELETE /remembered-answers/{answer_id}": MANAGER,
    "GET /patients": Rule("user", "search=e"),
    "POST /patients": Rule("manager", json={"pseudonym": "zebra-1", **SITE}),
    "POST /patients/sheet": Rule("manager", form={"sheet": FILE, **SITE}),
    "GET /patients/{patient_id}": VIEWER,
    "PATCH /patients/{patient_id}": Rule("manager", json={"age": 60}),
    "DELETE /patients/{patient_id}": Rule("manager", "confirm=zebra-1"),
    "GET /episodes": Rule("user", "search=e"),
    "POST /episodes": Rule("manager", form={"files": FILE, "patient": "P9", **SITE}),
    "POST /episodes/sharing": Rule("manager", json={"episodes": ["{episode_id}"], "collaboration": "{joint_id}"}),
    "GET /episodes/{episode_id}": VIEWER,
    "PATCH /episodes/{episode_id}": Rule("manager", json={"device": "Other"}),
    "DELETE /episodes/{episode_id}": Rule("manager", using=WAITING),
    "GET /episodes/{episode_id}/signal": VIEWER,
    "GET /episodes/{episode_id}/export": VIEWER,
    "GET /episodes/{episode_id}/originals": Rule("owner"),
    "GET /episodes/{episode_id}/questions": Rule("manager", using=WAITING),
    "POST /episodes/{episode_id}/answers": Rule("manager", json={"answers": {"fs": 250}}, using=WAITING),
    "POST /episodes/{episode_id}/cancel": Rule("manager", using=WAITING),
    "POST /episodes/{episode_id}/retry": Rule("manager", using=WAITING),
    "POST /episodes/{episode_id}/annotation-tables": Rule("manager", form={"file": FILE}),
    "GET /episodes/{episode_id}/labels": VIEWER,
    "GET /episodes/{episode_id}/layers": VIEWER,
    "GET /episodes/{episode_id}/edits": VIEWER,
    "POST /episodes/{episode_id}/edits": Rule(
        "annotator", json={"changes": [{"mark": {"kind": "shock", "start_s": 1}}]}
    ),
    "GET /episodes/{episode_id}/cpr": VIEWER,
    "GET /episodes/{episode_id}/preview": Rule("viewer", WINDOW),
    "GET /episodes/{episode_id}/timeline": Rule("viewer", WINDOW),
    "GET /episodes/{episode_id}/suggestions": VIEWER,
    "POST /episodes/{episode_id}/rejections": Rule("annotator", json={"suggestions": ["one"]}),
    "POST /episodes/{episode_id}/review/confirm": ANNOTATOR,
    "POST /episodes/{episode_id}/review/unblind": Rule("manager", using=DISPUTED),
    "GET POST DELETE /episodes/{episode_id}/adjudication": Rule("manager", using=DISPUTED),
    "POST /episodes/{episode_id}/adjudication/finish": Rule("manager", using=DISPUTED),
    "PUT /disagreements/{disagreement_id}": Rule("manager", json={"option": 0}),
    "POST /layers/{layer_id}/reference": MANAGER,
    "GET /annotations": USER,
    "GET /assignments": USER,
    "POST /assignments": Rule("manager", json={"episodes": ["{episode_id}"], "annotators": ["north-annotator"]}),
    "GET /assignments/next": USER,
    "PATCH /assignments/{assignment_id}": Rule("manager", json={"finished": False}),
    "DELETE /assignments/{assignment_id}": MANAGER,
    "GET /reviews": USER,
    "POST /reviews/accept-agreed": USER,
    "GET /agreement": USER,
    "GET /datasets": Rule("user", "q=e"),
    "POST /datasets": Rule("manager", json={"name": "New", "collaboration": "{own_collaboration_id}"}),
    "GET /datasets/{dataset_id}": VIEWER,
    "PATCH DELETE /datasets/{dataset_id}": Rule("manager", json={"name": "Other"}),
    "GET POST /datasets/{dataset_id}/count": Rule("viewer", json={"segment_s": 10}),
    "GET /datasets/{dataset_id}/candidates": VIEWER,
    "GET /datasets/{dataset_id}/decisions": VIEWER,
    "POST /datasets/{dataset_id}/decisions": Rule(
        "manager", json={"segments": [{"episode": "{episode_id}", "key": "0" * 16}], "action": "undo"}
    ),
    "POST /datasets/{dataset_id}/versions": MANAGER,
    "POST /datasets/{dataset_id}/seal": MANAGER,
    "GET /versions": USER,
    "POST /versions": Rule("manager", form={"archive": FILE, **SITE}),
    "GET /versions/{version_id}": VIEWER,
    "GET /versions/{version_id}/status": VIEWER,
    "GET /versions/{version_id}/segments": VIEWER,
    "GET /versions/{version_id}/compare/{later_id}": VIEWER,
    "POST /versions/{version_id}/lock": Rule("manager", json={"run": "{run_id}"}),
    "GET /versions/{version_id}/archive.zip": MANAGER,
    "GET /methods": USER,
    "GET /runs": Rule("user", "search=e"),
    "POST /runs": Rule("annotator", json={"version": "{version_id}", "filters": [{"name": "hpf"}]}),
    "GET /runs/compare": Rule("viewer", BOTH),
    "GET /runs/compare/cases": Rule("viewer", BOTH),
    "GET /runs/compare/panels/{key}.csv": Rule("viewer", BOTH, using={"key": "differences"}),
    "GET /runs/{run_id}": VIEWER,
    "GET /runs/{run_id}/report.html": VIEWER,
    "POST /runs/{run_id}/repeat": ANNOTATOR,
    "POST /runs/{run_id}/cancel": MANAGER,
    "GET /runs/{run_id}/results.csv": VIEWER,
    "GET /runs/{run_id}/results.parquet": VIEWER,
    "GET /runs/{run_id}/signals.zip": VIEWER,
    "POST /runs/{run_id}/signals": Rule("manager", form={"file": FILE}),
    "POST /runs/{run_id}/decisions": Rule("manager", form={"file": FILE}),
    "GET /runs/{run_id}/summary": VIEWER,
    "GET /runs/{run_id}/panels": VIEWER,
    "GET /runs/{run_id}/panels/{key}.csv": Rule("viewer", using={"key": "delta-snr-by-record"}),
    "GET /runs/{run_id}/cases": VIEWER,
    "GET /runs/{run_id}/cases/{case}": VIEWER,
    "GET /runs/{run_id}/cases/{case}/panels/{key}.csv": Rule("viewer", using={"key": "traces"}),
    "GET /runs/{run_id}/verdicts": VIEWER,
    "PUT DELETE /runs/{run_id}/cases/{case}/verdict": Rule("annotator", json={"kind": "other"}),
}

RULES = {
    (method, prefix + line.split()[-1]): rule
    for prefix, table in (("", PAGES), ("/api/v1", API))
    for line, rule in table.items()
    for method in line.split()[:-1]
}


def all_paths(patterns=None, before="/"):
    for entry in get_resolver().url_patterns if patterns is None else patterns:
        path = before + re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", str(entry.pattern))
        if hasattr(entry, "url_patterns"):
            yield from all_paths(entry.url_patterns, path)
        else:
            yield path
