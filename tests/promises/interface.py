"""The public names, commands and routes, one to a line. `python -m tests.promises.interface` pins the new ones."""

import dataclasses
import inspect
import os
from pathlib import Path

import django
from django.core.management import BaseCommand, get_commands, load_command_class

import cprsignal

PINNED = Path(__file__).with_name("interface.txt")
MODULES = ("compressions", "simulate", "statistics")


def _arguments(name, function):
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        place = f", at {position}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({argument.name}{place})"


def library():
    modules = [cprsignal, *(getattr(cprsignal, name) for name in MODULES)]
    for module in modules:
        for member in module.__all__:
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            yield name
            if inspect.isfunction(value) or (inspect.isclass(value) and dataclasses.is_dataclass(value)):
                yield from _arguments(name, value)
            if inspect.isclass(value):
                yield from (f"{name}.{attribute}" for attribute in vars(value) if not attribute.startswith("_"))
    for kind, methods in (("filter", cprsignal.FILTERS), ("advisor", cprsignal.ADVISORS)):
        for method in methods:
            yield f"{kind} {method.name}"
            yield from (f"{kind} {method.name}({parameter.name})" for parameter in method.parameters)


def commands():
    def options(command, name):
        return {word for action in command.create_parser("cprweb", name)._actions for word in action.option_strings}

    for name, app in get_commands().items():
        if app == "cprweb" or app.startswith("apps."):
            yield f"cprweb {name}"
            own = options(load_command_class(app, name), name) - options(BaseCommand(), name)
            yield from (f"cprweb {name} {option}" for option in own)


def routes():
    from cprweb.api import api
    from tests.access.routes import all_paths

    yield from (f"page {path}" for path in all_paths() if not path.startswith(("/admin/", "/api/")))
    for path, operations in api.get_openapi_schema()["paths"].items():
        for method, operation in operations.items():
            queries = [each["name"] for each in operation.get("parameters", []) if each["in"] == "query"]
            yield f"{method.upper()} {path}"
            yield from (f"{method.upper()} {path}?{query}" for query in queries)


def present():
    return {*library(), *commands(), *routes()}


def pinned():
    return set(PINNED.read_text().splitlines())


if __name__ == "__main__":
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | present())))
