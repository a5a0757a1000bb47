"""The arguments of the commands that read files: which files, and what they do not say."""

import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError

from cprsignal.io import ReadError, with_record_files


def files_from(given: list[Path]) -> list[Path]:
    """A WFDB record that is named by one of its files brings the others."""
    try:
        files = list(dict.fromkeys(path for one in given for path in with_record_files([one])))
    except ReadError as error:
        raise CommandError(str(error)) from None
    if missing := next((path for path in files if not path.exists()), None):
        raise CommandError(f"There is no file or folder {missing}.")
    return files


def add_hint_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--fs", type=float, help="the sampling rate in Hz, where the file gives none")
    parser.add_argument("--unit", help="the ECG's unit (mV, uV, V), or its counts per mV")
    parser.add_argument("--hints", default="{}", help='JSON, such as \'{"channels": {"ecg": "column 2"}}\'')


def hints_from(options: dict[str, Any]) -> dict[str, Any]:
    try:
        hints = dict(json.loads(options["hints"], parse_constant=str))
        if options["unit"]:
            hints["units"] = {**hints.get("units", {}), "ecg": options["unit"]}
    except (ValueError, TypeError):
        raise CommandError('--hints takes a JSON object, such as \'{"fs": 250, "units": {"ecg": "uV"}}\'.') from None
    return hints | ({} if options["fs"] is None else {"fs": options["fs"]})
