"""One made-up ECG, saved in every format by code that shares nothing with the readers."""

import json

import numpy as np
import pytest

FS = 250
TIMES = np.arange(1000) / FS
# Multiples of 0.005 mV, which every format below holds exactly.
ECG = np.rint(200 * (1.2 * np.sin(2 * np.pi * 4.3 * TIMES) + 0.3 * np.sin(2 * np.pi * 0.7 * TIMES + 1))) / 200
NAME, ID, DATE = "Erika Mustermann", "PID-778899", "2019-03-17"


def save_text(folder):
    rows = [f"{DATE}T10:00:{time:06.3f},{value:.3f},778899" for time, value in zip(TIMES, ECG, strict=True)]
    path = folder / "case.csv"
    path.write_text(f"Patient: {NAME}, {ID}\n\ntimestamp,ECG {NAME} (mV),patient_id\n" + "\n".join(rows) + "\n")
    return [path]


def save_xlsx(folder):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.title = NAME
    for row in [(NAME, ID), (), ("Time (s)", "ECG (mV)"), *zip(TIMES.tolist(), ECG.tolist(), strict=True)]:
        book.active.append(row)
    book.save(folder / "case.xlsx")
    return [folder / "case.xlsx"]


def save_wfdb(folder):
    import wfdb

    signal = {"p_signal": ECG[:, None], "fmt": ["212"], "adc_gain": [200], "baseline": [0]}
    wfdb.wrsamp("case", FS, ["mV"], [f"ECG {NAME}"], comments=[NAME, ID, DATE], write_dir=str(folder), **signal)
    wfdb.wrann("case", "atr", np.array([1, 250]), ['"', "+"], aux_note=[NAME, "(VF"], write_dir=str(folder))
    return [folder / "case.hea", folder / "case.dat", folder / "case.atr"]


def save_edf(folder):
    import edfio

    signal = edfio.EdfSignal(ECG, FS, label="ECG Mustermann", physical_dimension="mV", physical_range=(-2, 2))
    notes = [edfio.EdfAnnotation(0.5, None, f"{NAME} {DATE}"), edfio.EdfAnnotation(1, 3, "VF")]
    patient = edfio.Patient(code=ID, name=NAME.replace(" ", "_"))
    edfio.Edf([signal], patient=patient, annotations=notes).write(folder / "case.edf")
    return [folder / "case.edf"]


def save_matlab(folder):
    import scipy.io

    case = {"ecg": ECG, "fs": FS, "units": "mV", "name": NAME, "id": ID, "date": DATE}
    scipy.io.savemat(folder / "case.mat", {"Mustermann": case})
    return [folder / "case.mat"]


def save_zoll(folder):
    records = [{"PatientInfo": {"PatientData": {"LastName": NAME, "PatientId": ID}}}]
    for second in range(4):
        counts = np.rint(ECG[second * FS : (second + 1) * FS] * 400).astype(int).tolist()
        wave = {"UnpackedSamples": counts, "FrameSize": FS, "SampleTime": 4000, "WaveTypeVar": "Pads"}
        header = {"MsecTime": second * 1000 + second % 2, "DevDateTime": f"{DATE}T10:00:00"}
        records.append({"ContinWaveRec": {"StdHdr": header, "Waveform": [{"WaveRec": wave}]}})
    (folder / "case.json").write_text(json.dumps({"ZOLL": {"FullDisclosure": [{"FullDisclosureRecord": records}]}}))
    return [folder / "case.json"]


def save_lifepak(folder):
    pieces = "".join(
        f"<Waveforms><XValues><XOffset>00:00:0{first // FS}.00000</XOffset><NumberOfSamples>500</NumberOfSamples>"
        f'<SampleRate unit="Hz">{FS}</SampleRate></XValues><YValues unit="mV"><RealValue><Scale>1</Scale>'
        f"<Data>{','.join(map(str, ECG[first : first + 500]))}</Data></RealValue></YValues></Waveforms>"
        for first in (0, 500)
    )
    waves, log = folder / "case_Continuous_Waveform.xml", folder / "case_CprEventLog.xml"
    waves.write_text(
        f'<?xml version="1.0" encoding="Windows-1252"?><ECGRecord><PatientDemographics patientID="{ID}">{NAME} é'
        f'</PatientDemographics><Record acquisitionDate="{DATE}" acquisitionTime="10:00:00.00000"><Model>LP15</Model>'
        f"<RecordData><Channel>Palettes</Channel>{pieces}</RecordData></Record></ECGRecord>",
        encoding="cp1252",
    )
    log.write_text(
        f'<Report Type="CprEventLog" PatientID="{ID}"><Events><Event Type="PowerOn"><ElapsedTime>PT0S</ElapsedTime>'
        f'<DeviceTime>{DATE}T10:00:00.00000</DeviceTime></Event><Event Type="ChestCompression">'
        f"<ElapsedTime>PT1,5S</ElapsedTime><Description>{NAME}</Description></Event></Events></Report>"
    )
    return [waves, log]


@pytest.fixture(scope="session")
def savers():
    """For each format, a function that saves `ecg` into a folder with a patient's details, main file first."""
    return {name.removeprefix("save_"): saver for name, saver in globals().items() if name.startswith("save_")}


@pytest.fixture(scope="session")
def ecg():
    return ECG


@pytest.fixture(scope="session")
def identifiers():
    return ["Erika", "Mustermann", "778899", "2019", "03-17", "17.03"]


@pytest.fixture
def table(tmp_path):
    """Save the ECG as text: a header, and a function of time and value that gives each line."""

    def save(header, line, name="case.csv", encoding="utf-8", end="\n", footer=""):
        lines = [line(time, value) for time, value in zip(TIMES.tolist(), ECG.tolist(), strict=True)]
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        text = "\n".join([header] * bool(header) + [line for line in lines if line is not None]) + "\n" + footer
        path.write_bytes(text.replace("\n", end).encode(encoding))
        return path

    return save
