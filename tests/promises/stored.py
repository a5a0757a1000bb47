"""A small simulated instance of a release, as text. `python -m tests.promises.stored` adds that of this version.

The file holds a backup's members, a dataset's archive, and what the API answered at the time.
What is not text is in base64.
"""

import base64
import json
import tempfile
import zipfile
from pathlib import Path

import cprsignal
from cprsignal import Channel, Mark, Recording, simulate
from tests.instances import Instance

FOLDER = Path(__file__).with_name("instances")
FS = 100  # low, to keep the file small
TEXT = ("rows/", "manifest.json", "SHA256SUMS")
EPISODES = (1, 2, 3, 4)
ROUTES = (
    *("/sites", "/members", "/collaborations", "/patients", "/episodes", "/uploads", "/annotations?limit=1000"),
    *("/episodes/1/edits", "/episodes/1/layers", "/assignments", "/datasets", "/datasets/1/decisions", "/versions/1"),
    *("/versions/1/segments", "/runs/1", "/runs/1/verdicts", "/runs/1/results.csv"),
    *(f"/runs/{run}{part}" for run in (2, 3, 4) for part in ("", "/results.csv")),
    *("/versions/2", "/runs/2/plan.json", "/runs/2/counts", "/runs/2/pooled.csv"),
    *(f"/episodes/{episode}/signal?channel=ecg&points=2000" for episode in EPISODES),
)


def recordings():
    def recording(values, marks):
        return Recording([Channel("ECG", "ecg", cprsignal.resample(values, 250, FS).round(2), FS, "mV")], marks)

    for rhythm in ("VF", "NSR"):
        yield recording(simulate.ecg(rhythm, 10, seed=1, amplitude_mv=1.0), [Mark("rhythm", 0, 10, rhythm, "seen")])
    values, instants, _ = simulate.artefact(12, seed=1, style="manual", pauses="none")
    marks = [Mark("compression", round(instant, 2)) for instant in instants.tolist()]
    yield recording(values, [Mark("rhythm", 0, 12, "ASY", "stated"), *marks])


def arrest(seed):
    made = simulate.episode([simulate.Phase("VF", 6, cpr=False), simulate.Phase("VF", 24, cpr=True)], seed=seed)
    ecg = made.channel("ecg")
    return Recording([Channel("ECG", "ecg", cprsignal.resample(ecg.values, ecg.fs, FS).round(2), FS, "mV")], made.marks)


def upload(instance, recording, number):
    paths = cprsignal.write(recording, instance.folder / "files", "wfdb", f"sim{number}")
    files = [("files", (path.name, path.read_bytes())) for path in paths]
    instance.post("/episodes", files=files, data={"patient": f"SIM-{number}", "simulated": "true"})
    assert instance.ended(f"/episodes/{number}")["status"] == "done"


def counts_of_another_hospital(plan, folder):
    with Instance(folder, sqlite=True) as other:
        other.serve()
        other.sql("UPDATE accounts_site SET name = 'Another hospital'")
        upload(other, arrest(2), 1)
        run = other.post("/plans", files={"file": ("plan.json", json.dumps(plan))})["id"]
        assert other.ended(f"/runs/{run}")["status"] == "done"
        return other.get(f"/runs/{run}/counts.json", params={"least_patients": 1})


def add_studies_of_an_arrest(instance):
    """Runs 2 to 4: a window study with another hospital's counts, the pipeline, and a model from outside."""
    upload(instance, arrest(1), 4)
    server = cprsignal.connect(instance.url, instance.token(), progress=False)
    version = server.freeze("A simulated arrest", kinds=["episode"])
    server.wait(server.start(version, study="windows", filters="rls", advisors=["vote", "during-cpr"]))
    server.wait(server.start(version, study="pipeline", filters="rls", advisors="vote"))
    server.evaluate(version, lambda ecg, fs, compressions: bool(ecg.std() > 0.1), "size", trained_on="nothing")
    counts = counts_of_another_hospital(instance.get("/runs/2/plan.json"), instance.folder / "other")
    instance.post("/runs/2/counts", files={"file": ("counts.json", json.dumps(counts))})


def fill(instance):
    for number, recording in enumerate(recordings(), 1):
        upload(instance, recording, number)
    instance.request("PATCH", "/patients/1", json={"age": 64, "rosc": True, "tags": "simulated"}).raise_for_status()
    shock = {"kind": "end", "start_s": 9.99, "note": "A note with µ and Δ"}
    instance.post("/episodes/1/edits", json={"summary": "Mark the end", "changes": [{"mark": shock}]})
    instance.post("/datasets", json={"name": "Simulated", "rules": {"segment_s": 10, "cpr_s": 10}})
    instance.post("/datasets/1/versions")
    methods = {"filters": [{"name": "vss-lms"}, {"name": "hpf"}], "advisors": [{"name": "vote"}]}
    instance.post("/runs", json={"version": 1, "snr_db": [-3, 0], **methods})
    assert instance.ended("/runs/1")["status"] == "done"
    case = instance.get("/runs/1/cases")["items"][0]["case"]
    instance.request("PUT", f"/runs/1/cases/{case}/verdict", json={"kind": "other"}).raise_for_status()
    segment = instance.get("/versions/1/segments")["items"][0]
    chosen = [{"episode": segment["episode"], "key": segment["key"]}]
    instance.post("/datasets/1/decisions", json={"segments": chosen, "action": "exclude", "reason": "Noise"})
    instance.post("/assignments", json={"episodes": [2], "annotators": ["admin"], "blind": False})
    add_studies_of_an_arrest(instance)
    instance.settle()


def answers_of(instance, routes):
    found = {route: instance.get(route) for route in routes}
    return {route: body.decode().splitlines() if isinstance(body, bytes) else body for route, body in found.items()}


def unpack(stored, folder):
    for name, content in stored["backup"].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if name.startswith(TEXT) else base64.b64decode(content))


def main():
    with tempfile.TemporaryDirectory() as folder, Instance(folder, sqlite=True) as instance:
        instance.serve()
        fill(instance)
        answers = answers_of(instance, ROUTES)
        exports = {"dataset.zip": base64.b64encode(instance.get("/versions/1/archive.zip")).decode()}
        instance.sql("UPDATE auth_user SET password = '!'")
        instance.sql("DELETE FROM accounts_token")
        instance.sql("DELETE FROM jobs_job")  # they name this machine
        instance.command("backup", "backup.zip")
        with zipfile.ZipFile(instance.folder / "backup.zip") as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
    backup = {
        name: (data if name.startswith(TEXT) else base64.b64encode(data)).decode() for name, data in members.items()
    }
    with (FOLDER / f"{cprsignal.__version__}.json").open("x") as file:  # never in place of a released one
        parts = {"backup": backup, "exports": exports, "answers": answers}
        lines = {
            part: ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in held.items())
            for part, held in parts.items()
        }
        file.write("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}\n")


if __name__ == "__main__":
    main()
