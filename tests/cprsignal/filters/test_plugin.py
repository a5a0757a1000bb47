"""The example package, found through the entry points of its own pyproject.toml."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from cprsignal import ADVISORS, FILTERS, bandpass, mixture_study, simulate, suppress
from cprsignal.filters import Filter, FilterError
from cprsignal.studies.mixture import mix, snr_db

EXAMPLE = Path(__file__).parents[3] / "examples" / "plugin"


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """What `pip install -e` leaves behind: the package on the path, and its metadata."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    metadata = tmp_path / f"cprweb_example-{project['version']}.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    sections = [
        f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in points.items())
        for group, points in project["entry-points"].items()
    ]
    (metadata / "entry_points.txt").write_text("\n".join(sections))
    monkeypatch.syspath_prepend(EXAMPLE)
    monkeypatch.syspath_prepend(tmp_path)
    for registry in (FILTERS, ADVISORS):
        assert registry.by_name  # loaded, so that it is what comes back after the test
        monkeypatch.delitem(vars(registry), "by_name")


def test_the_examples_filter_and_advisor_run_in_a_study(installed):
    ecgs = [bandpass(simulate.ecg(rhythm, 15, seed=1), 250) for rhythm in ("VF", "NSR")]
    values, instants, _ = simulate.artefact(15, seed=2, style="slow", pauses="none")
    artefact = (bandpass(values, 250), instants)
    table = mixture_study(ecgs, [artefact], -6, "template", "crossings", parameters={"cycles": 8})
    assert table["advice_clean"].tolist() == ["shock", "no-shock"]
    assert table["delta_snr_db"][0] > 4
    case = mix(ecgs[0], artefact, -6)
    alone = suppress(case.mixed, 250, instants, "template", cycles=8)
    assert table["snr_out_db"][0] == pytest.approx(snr_db(case.clean, alone))


def test_a_filter_that_knows_nothing_of_gaps_gets_each_stretch_on_its_own_clock(monkeypatch):
    seen = []

    def prepare(cpr):
        seen.append((cpr.samples, cpr.compressions.tolist(), cpr.references["depth"][0]))
        return lambda ecg: ecg - ecg.mean()

    monkeypatch.setitem(FILTERS.by_name, "mine", Filter(name="mine", title="", summary="", source="", prepare=prepare))
    ecg = np.r_[np.full(250, 1.0), np.full(250, np.nan), np.full(500, 2.0)]
    filtered = suppress(ecg, 250, [0.5, 1.5, 2.5], "mine", {"depth": np.arange(1000)})
    np.testing.assert_array_equal(filtered, 0 * ecg)
    assert seen == [(250, [0.5], 0), (500, [0.5], 500)]


@pytest.mark.parametrize(("function", "cause"), [(lambda ecg: ecg * np.nan, "NaN"), (lambda ecg: ecg[1:], "as many")])
def test_a_filter_that_returns_nonsense_is_named_and_never_scored(monkeypatch, function, cause):
    broken = Filter(name="broken", title="", summary="", source="", prepare=lambda cpr: function)
    monkeypatch.setitem(FILTERS.by_name, "broken", broken)
    with pytest.raises(FilterError, match=f"broken .*{cause}"):
        mixture_study([simulate.ecg("VF", 5)], [simulate.artefact(5)], 0, "broken")
