"""Annotation tables."""

import pytest

from cprsignal.io import NeedsInput, ReadError, read_marks


@pytest.fixture
def marks_in(tmp_path):
    def read(text, name="table.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        marks = read_marks(tmp_path / name, **{"span": (0, 5000)} | options)
        return [(mark.label or mark.kind, mark.start_s, mark.end_s, mark.value) for mark in marks]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "start_s,end_s,label\n10,70.5,VF\n70.5,5000,ASY\n",
        "Beginn (s);Ende (s);Rhythmus;Kommentar\n10;70,5;Kammerflimmern;Frau Mustermann\n70,5;5000;Asystolie;\n",
        "onset\tduration\tdescription\n10\t60.5\t(VFIB\n70.5\t4929.5\t(ASYS\n",
        "Time (ms),Event\n10000,VF onset\n70500,asystole\n",
        "sample,rhythm\n2500,vf\n17625,Asystole.\n",
        "start,stop,type,label\n00:10,01:10.5,rhythm,VF\n01:10.5,83:20,rhythm,ASY\n",
        "from,to,rhythm\n0:00:10,0:01:10.5,FV\n0:01:10.5,1:23:20,asistolia\n",
        "10,70.5,VF\n70.5,5000,ASY\n",
        "vf_start_s,vf_end_s,asystole_start_s,asystole_end_s\n10,70.5,70.5,5000\n",
    ],
)
def test_rhythms_are_read_however_the_table_is_laid_out(marks_in, text):
    assert marks_in(text, fs=250) == [("VF", 10, 70.5, None), ("ASY", 70.5, 5000, None)]


def test_events_are_read_and_a_shock_that_was_only_advised_is_none(marks_in):
    text = "time_s,event\n1,CPR start\n9,CPR stop\n10,No shock advised\n11,Shock advised\n12,Schock 200 J\n20,ROSC\n"
    assert marks_in(text) == [("compression-period", 1, 9, None), ("shock", 12, None, 200), ("rosc", 20, None, None)]


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("time_s,depth (cm)\n1.5,5\n", "a.csv", ("compression", 1.5, None, 50)),
        ("compression_time_s\n1.5\n", "a.csv", ("compression", 1.5, None, None)),
        ("1.5\n", "compressions.txt", ("compression", 1.5, None, None)),
        ("time_s,compression,shock\n1.5,0,1\n", "a.csv", ("shock", 1.5, None, None)),
        (",timestamp,DefaultEnergy,DeliveredEnergy\n0,1.5,200,246.5\n", "a.csv", ("shock", 1.5, None, 246.5)),
        ("time_s,energy,rhythm\n1.5,200,VF\n", "a.csv", ("shock", 1.5, None, 200)),
        (",CC-period-start,CC-period-stop\n0,1.5,2.5\n", "a.csv", ("compression-period", 1.5, 2.5, None)),
    ],
)
def test_a_table_without_labels_takes_its_kind_from_its_names(marks_in, text, name, expected):
    assert marks_in(text, name) == [expected]


def test_a_label_that_is_not_understood_ends_the_rhythm_before_it(marks_in):
    assert marks_in("time_s,label\n0,NSR\n10,Torsades\n20,VF\n30,end of VF\n") == [
        ("NSR", 0, 10, None),
        ("unsure", 10, 20, None),
        ("VF", 20, 30, None),
    ]


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("time_s\n10\n", {"marks": "shock"}),
        ("sample,event\n2500,shock\n", {"fs": 250}),
        ("time,event\n10000,shock\n", {"units": {"marks": "ms"}}),
        ("time,event\n2019-03-17 00:00:05,shock\n", {"start_time": "23:59:55"}),
        ("time,event\n14:00:10,shock\n", {"start_time": "14:00:00"}),
    ],
)
def test_what_a_table_leaves_open_is_asked(marks_in, text, hints):
    with pytest.raises(NeedsInput, match=f"{next(iter(hints))}="):
        marks_in(text)
    assert marks_in(text, **hints) == [("shock", 10, None, None)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start_s,end_s,label\n1,2,VF\n9,3,VF\n", "Line 3 ends before"),
        ("start_s,end_s,label\n1,2,VF\nsoon,3,VF\n", "Line 3 has text"),
        ("start_s,end_s,label\n1,2,VF\n,3,VF\n", "Line 3 has a label and no time"),
        ("start_s,end_s,rhythm\n1,2,3\n2,3,1\n", "None of the labels"),
        ("start_s,end_s,label\n6000,6001,VF\n7000,7001,VF\n", "outside the recording"),
        ("patient,start_s,end_s,label\nA,1,2,VF\nB,2,3,VF\n", "several patients"),
        ("time_s,ecg_mv\n0,1\n0.004,2\n", "holds a signal"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(marks_in, text, cause):
    with pytest.raises(ReadError, match=cause):
        marks_in(text)


def test_a_wfdb_annotation_file_needs_a_rate_and_keeps_no_free_text(tmp_path, savers):
    path = savers["wfdb"](tmp_path)[2]
    with pytest.raises(NeedsInput, match="fs="):
        read_marks(path)
    marks = read_marks(path, 250, span=(100, 104))
    assert [(mark.label, mark.start_s, mark.end_s, mark.note) for mark in marks] == [("VF", 101, 104, "")]
    assert "1 of the annotations" in marks.notices[0]
