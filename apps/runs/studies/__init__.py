"""Each kind of study as a run uses it: how to score a block of cases, and how to redraw one."""

from importlib import import_module
from types import ModuleType


def study_of(name: str) -> ModuleType:
    """A module with `load(segment, specification)`, `score(...)` and `traces(...)`; see `mixture` for their forms."""
    return import_module(f"apps.runs.studies.{name}")
