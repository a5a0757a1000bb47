"""One colour for each rhythm, outcome group and signal, on every page and figure.

The hues are Okabe and Ito's, which stay apart under the common kinds of colour blindness.
"""

from cprsignal.labels import RHYTHMS

ORANGE, SKY, GREEN, BLUE, VERMILION, PURPLE = "#e69f00", "#56b4e9", "#009e73", "#0072b2", "#d55e00", "#cc79a7"
INK, SLATE, GREY, OLIVE = "#1b2733", "#5b6875", "#a3adb8", "#8c7a00"

_MAIN_RHYTHMS = {"VF": VERMILION, "VFL": VERMILION, "VT": ORANGE, "ASY": SLATE, "PEA": BLUE, "ORG": SKY, "unsure": GREY}
RHYTHM_COLOURS = {rhythm: _MAIN_RHYTHMS.get(rhythm, GREEN) for rhythm in RHYTHMS}
CLASS_COLOURS = {"shockable": VERMILION, "nASY": BLUE, "ASY": SLATE}
GROUP_COLOURS = {"W": INK, "I": SKY, "R": GREEN, "M": VERMILION, "N": SLATE}
SIGNAL_COLOURS = {"clean": INK, "mixed": GREY, "filtered": BLUE, "artefact": ORANGE, "reference": PURPLE}
MARK_COLOURS = {"compression": PURPLE, "shock": VERMILION, "noise": OLIVE}
ARM_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, OLIVE, INK)


def css_variables() -> str:
    """The palette as `--rhythm-VF`, `--group-R` and so on, for style sheets and scripts."""
    families = {
        "rhythm": RHYTHM_COLOURS,
        "class": CLASS_COLOURS,
        "group": GROUP_COLOURS,
        "signal": SIGNAL_COLOURS,
        "mark": MARK_COLOURS,
    }
    return "".join(f"--{family}-{name}:{value};" for family, of in families.items() for name, value in of.items())
