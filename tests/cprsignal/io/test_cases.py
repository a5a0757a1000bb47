"""Grouping files into cases, patient sheets, and the limits on archives."""

import gzip
import io
import zipfile

import pytest

from cprsignal.io import ReadError, assign_patients, find_cases, limits, read, read_sheet, unpack
from cprsignal.io.spreadsheet import safe_cell

CONTENT = {
    "ecg": "time_s,ecg_mv\n" + "".join(f"{n / 250},{n % 7 / 5}\n" for n in range(50)),
    "acc": "time_s,acceleration\n" + "".join(f"{n / 250},{n % 7}\n" for n in range(50)),
    "ii": "time_s,II (mV)\n" + "".join(f"{n / 250},{n % 7 / 5}\n" for n in range(50)),
    "marks": "start_s,end_s,label\n0,0.1,VF\n",
}


def save(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(CONTENT.get(content, content))
    return folder


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in files.items():
            archive.writestr(name, CONTENT.get(member, member))
    return content.getvalue()


@pytest.mark.parametrize(
    "groups",
    [
        [{"cpr1.csv": "ecg"}, {"cpr2.csv": "ecg"}, {"cpr10.csv": "ecg"}],
        [{"pads.csv": "ecg", "lead_II.csv": "ii", "Accelerometer.csv": "acc", "review.csv": "marks"}],
        [{"p1_ecg.csv": "ecg", "p1_acc.csv": "acc"}, {"p12_ecg.csv": "ecg", "p12_labels_dr_x.csv": "marks"}],
        [{"a/ecg.csv": "ecg", "a/acc.csv": "acc"}, {"b/ecg.csv": "ecg", "b/annotations/x.csv": "marks"}],
        [{"signals/17.csv": "ecg", "labels/17.csv": "marks"}, {"signals/18.csv": "ecg"}],
        [{"anna_ecg.csv": "ecg"}, {"bert_acc.csv": "acc"}],
        [{"case1_ecg.csv": "ecg"}, {"case2_acc.csv": "acc"}],
    ],
)
def test_files_are_grouped_by_what_they_hold_and_what_their_names_share(tmp_path, groups):
    for files in groups:
        save(tmp_path, files)
    cases = find_cases(tmp_path)
    assert [{file.relative_to(tmp_path).as_posix() for file in case.files} for case in cases] == list(map(set, groups))
    assert not any(case.error for case in cases)
    if len(groups) > 1:
        with pytest.raises(ReadError, match=f"hold {len(groups)} cases"):
            read(tmp_path)


def test_paperwork_and_the_patient_sheet_are_no_cases_and_a_bad_file_stops_no_other(tmp_path):
    files = {
        "a.csv": "ecg",
        "b.csv": "",
        "c.zip": b"PK\3\4cut",
        "d.bin": bytes(range(256)),
        "e.zip": zipped({"e.csv": "ecg"}),
    }
    files |= {"README.txt": "Cases of 2019", "LICENSE": "MIT", "RECORDS": "\n".join(map(str, range(100, 150)))}
    files |= {"scan.pdf": b"%PDF-1.4", "list.csv": "Datei;Patient\na.csv;P1\n"}
    (tmp_path / "all.zip").write_bytes(zipped(files))
    cases = find_cases([tmp_path / "all.zip", tmp_path / "absent.csv"])
    assert {case.name: bool(case.error) for case in cases} == dict.fromkeys(["b", "c", "d", "absent"], True) | {
        "a": False,
        "e": False,
    }
    assert [sheet.name for sheet in cases.sheets] == ["list.csv"]
    assert len(cases.ignored) == 4
    assert cases[0].sources == [tmp_path / "all.zip"]


def test_a_temporary_folder_lasts_as_long_as_a_case(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(CONTENT["ecg"].encode()))
    case = find_cases(tmp_path)[0]
    (file,) = case.files
    assert read(file).has("ecg")
    del case
    assert not file.exists()


def test_a_sheet_may_name_a_file_its_stem_its_path_or_its_folder(tmp_path):
    names = ["A 1.csv", "b.csv", "c/ecg.csv", "d/ecg.csv", "e.csv", "f.csv"]
    rows = ["a 1.CSV;X;001;Asystolie", "b;X;002;", "c\\ecg.csv;X;003;", "d;X;004;", "C:\\Export\\e.csv;X;005;"]
    sheet = "Study list\n\nFile name;Patient name;Pseudonym;Rhythm\n" + "\n".join(rows)
    cases = find_cases(save(tmp_path, dict.fromkeys(names, "ecg") | {"sheet.csv": sheet}))
    assigned = dict(zip((case.files[0] for case in cases), assign_patients(cases, cases.sheets[0]), strict=True))
    assert [assigned[tmp_path / name] for name in names] == [
        {"patient": "001", "rhythm": "ASY"},
        *({"patient": f"00{number}"} for number in range(2, 6)),
        None,
    ]


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("file,patient\na,P1\na.csv,P2", "Rows . and . of the patient sheet disagree"),
        ("file,patient name\na,Mustermann", "gives names"),
        ("file,patient,rhythm\na,P1,wobbly", "Row 2"),
        ("colour,size\nred,1", "needs a column"),
    ],
)
def test_a_sheet_that_cannot_be_trusted_is_refused(tmp_path, sheet, cause):
    save(tmp_path, {"a.csv": "ecg", "sheet.csv": sheet})
    with pytest.raises(ReadError, match=cause):
        assign_patients(find_cases(tmp_path / "a.csv"), tmp_path / "sheet.csv")


def test_a_sheet_keeps_its_text_and_row_numbers(tmp_path):
    (tmp_path / "s.txt").write_text("Decisions\n\nSegment\tAdvice \n007\tshock\n\n# later\n008\t\n", encoding="utf-16")
    rows = read_sheet(tmp_path / "s.txt")
    assert [(row.number, row) for row in rows] == [
        (4, {"segment": "007", "advice": "shock"}),
        (7, {"segment": "008", "advice": ""}),
    ]


def test_a_cell_is_never_a_formula():
    cells = ["=1+1", " @SUM(A1)", "-2+3", "\tx", "-1.5", "VF"]
    assert list(map(safe_cell, cells)) == ["'=1+1", "' @SUM(A1)", "'-2+3", "'\tx", "-1.5", "VF"]


@pytest.mark.parametrize("name", ["../out.csv", "a/../../../out.csv", "..\\out.csv", "{folder}/out.csv"])
def test_an_archive_cannot_write_outside_its_folder(tmp_path, name):
    (tmp_path / "a.zip").write_bytes(zipped({name.format(folder=tmp_path): "ecg"}))
    with pytest.raises(ReadError, match="outside its own folder"):
        unpack([tmp_path / "a.zip"], tmp_path / "in")
    assert not list(tmp_path.rglob("out.csv"))


def test_a_link_in_an_archive_is_not_made(tmp_path):
    link = zipfile.ZipInfo("link.csv")
    link.external_attr = 0o120777 << 16
    (tmp_path / "a.zip").write_bytes(zipped({link: "../a.zip", "b.csv": "ecg"}))
    assert [file.name for file in unpack([tmp_path / "a.zip"], tmp_path / "in")] == ["b.csv"]


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("UPLOAD_BYTES", 100, CONTENT["ecg"].encode()),
        ("UNPACKED_BYTES", 100, zipped({"a.csv": "ecg"})),
        ("UNPACKED_BYTES", 100, gzip.compress(CONTENT["ecg"].encode())),
        ("PACKING_FREE_BYTES", 100, gzip.compress(CONTENT["ecg"].encode() + b"\n" * 10**5)),
        ("MEMBERS", 1, zipped({"a.csv": "ecg", "README": "x"})),
        ("NESTING", 1, zipped({"a.zip": zipped({"a.csv": "ecg"})})),
        ("SAMPLES", 10, CONTENT["ecg"].encode()),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_past_a_limit_the_refusal_names_it(tmp_path, monkeypatch, limit, value, content):
    (tmp_path / "a").write_bytes(content)
    assert read(tmp_path / "a").has("ecg")
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ReadError, match="limit"):
        read(tmp_path / "a")
