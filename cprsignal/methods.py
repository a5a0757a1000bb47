"""What filters and advisors have in common: typed parameters, a source, and a registry open to plug-ins."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.metadata import entry_points
from numbers import Real
from typing import Any, Generic, TypeVar

Value = bool | int | float | str


@dataclass(frozen=True)
class Parameter:
    """One setting of a method. Its type is that of its default; forms, the API and help text are made from it."""

    name: str
    default: Value
    help: str
    unit: str = ""
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()

    def check(self, value: Any) -> Value:
        """The value in this parameter's type, or a ValueError that says what it may be."""
        if isinstance(self.default, bool):
            if not isinstance(value, bool):
                raise ValueError(f"{self.name} must be true or false, not {value!r}.")
            return value
        if isinstance(self.default, str):
            if not isinstance(value, str) or (self.choices and value not in self.choices):
                raise ValueError(f"{self.name} must be {' or '.join(self.choices) or 'text'}, not {value!r}.")
            return value
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise ValueError(f"{self.name} must be a number, not {value!r}.")
        number = float(value)
        if isinstance(self.default, int) and not number.is_integer():
            raise ValueError(f"{self.name} must be a whole number, not {number:g}.")
        if self.minimum is not None and number < self.minimum:
            raise ValueError(f"{self.name} must be at least {self.minimum:g}, not {number:g}.")
        if self.maximum is not None and number > self.maximum:
            raise ValueError(f"{self.name} must be at most {self.maximum:g}, not {number:g}.")
        return int(number) if isinstance(self.default, int) else number


@dataclass(frozen=True, kw_only=True)
class Method:
    """`tuned_on` names the recordings that shaped the method, as `provenance.identify` names them."""

    name: str
    title: str
    summary: str
    source: str
    own_choices: str = ""
    parameters: tuple[Parameter, ...] = ()
    tuned_on: frozenset[str] = frozenset()

    def settings(self, given: Mapping[str, Any] | None = None) -> dict[str, Value]:
        """Every parameter's value: the given ones checked, the defaults written out."""
        given = given or {}
        names = [parameter.name for parameter in self.parameters]
        if unknown := sorted(set(given) - set(names)):
            raise ValueError(f"{self.name} has no parameter {unknown[0]!r}. It has: {', '.join(names) or 'none'}.")
        return {p.name: p.check(given.get(p.name, p.default)) for p in self.parameters}


M = TypeVar("M", bound=Method)


class Registry(Generic[M]):
    """Methods by name: the built-in ones, given as "module:attribute", then those of an entry point group.

    They load on first use, so that importing cprsignal stays quick.
    """

    def __init__(self, noun: str, group: str, built_in: tuple[str, ...]) -> None:
        self.noun, self.group, self.built_in = noun, group, built_in

    @cached_property
    def by_name(self) -> dict[str, M]:
        found = [getattr(import_module(path.partition(":")[0]), path.partition(":")[2]) for path in self.built_in]
        found += [point.load() for point in entry_points(group=self.group)]
        methods: dict[str, M] = {}
        for method in found:
            if method.name in methods:
                raise ValueError(f"Two {self.noun}s are named {method.name!r}. Rename or uninstall the plug-in.")
            methods[method.name] = method
        return methods

    def __getitem__(self, name: str) -> M:
        if name not in self.by_name:
            raise ValueError(f"There is no {self.noun} {name!r}. Choose from: {', '.join(self.by_name)}.")
        return self.by_name[name]

    def __contains__(self, name: str) -> bool:
        return name in self.by_name

    def __iter__(self) -> Iterator[M]:
        return iter(self.by_name.values())
