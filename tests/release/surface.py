"""The public surface of the installed dicomseek, as plain data.

Record a release by running this under it:

    python -m tests.release.surface > tests/release/surface-COMMIT.json
"""

import dataclasses
import inspect
import json
import re
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import click
from click.testing import CliRunner

import dicomseek
from tests.factory import dataset, instance, write
from tests.formats.samples import STORED
from tests.server.running import serving

ROUTES = [
    *(
        f"/dicomweb/{resource}{end}"
        for end in ("", "/")
        for resource in (
            "studies",
            "series",
            "instances",
            "studies/2.25.1/series",
            "studies/2.25.1/instances",
            "studies/2.25.1/series/2.25.1.1/instances",
        )
    ),
    *"/ /health /ready /metrics".split(),
]

main = metadata.distribution("dicomseek").entry_points["dicomseek"].load()


def _parameters(function):
    """A parameter that can be given by position has to keep its position."""
    found = {}
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        found[one.name] = {
            "required": one.default is one.empty and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
        }
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD, one.VAR_POSITIONAL):
            found[one.name]["position"] = position
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY, one.VAR_KEYWORD):
            found[one.name]["by name"] = True
        if one.default is not one.empty:
            found[one.name]["default"] = repr(one.default)
    return {"parameters": found}


def _name(thing):
    if inspect.isfunction(thing):
        return _parameters(thing)
    wanted = ("__init__", "__enter__", "__exit__")
    methods = [pair for pair in inspect.getmembers(thing, inspect.isfunction) if pair[0][0] != "_" or pair[0] in wanted]
    return {
        "bases": {base.__name__: {} for base in thing.__mro__[1:]},
        "methods": {name: _parameters(method) for name, method in methods},
        "fields": {field.name: {} for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else {},
    }


def _command(command):
    parameters = {}
    for position, one in enumerate(command.params):
        described = {"required": one.required, "values": one.nargs, "repeats": one.multiple}
        described["choices"] = {choice: {} for choice in getattr(one.type, "choices", ())}
        if isinstance(default := one.default, str | int | float):
            described["default"] = default
        if isinstance(one, click.Option):
            parameters |= dict.fromkeys(one.opts + one.secondary_opts, described | {"flag": one.is_flag})
        else:
            parameters[f"argument {sum(isinstance(p, click.Argument) for p in command.params[:position])}"] = described
    below = getattr(command, "commands", {})
    return {"parameters": parameters, "commands": {name: _command(one) for name, one in below.items()}}


def _settings():
    settings = dicomseek.Archive()._backend.settings
    return {name: repr(getattr(type(settings)(), name)) for name in settings.__struct_fields__}


def _shape(value):
    """The keys of some JSON, with the types of their values."""
    if isinstance(value, dict):
        return {name: _shape(inner) for name, inner in value.items()}
    return {"each": _shape(value[0])} if isinstance(value, list) and value else type(value).__name__


def _printed(*arguments):
    return json.loads(CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False).stdout)


def without_an_engine():
    return {
        "names": {name: _name(getattr(dicomseek, name)) for name in dicomseek.__all__},
        "commands": {name: _command(one) for name, one in main.commands.items()},
        "flags": _command(main)["parameters"],
        "settings": _settings(),
        "flatten": {str(number): _shape(dicomseek.flatten(dataset(one))) for number, one in enumerate(STORED)},
    }


def with_an_engine(index):
    with tempfile.TemporaryDirectory() as folder:
        for number, one in enumerate([*STORED, instance(9, SeriesInstanceUID=None)]):
            write(Path(folder, str(number)), one)
        printed = {
            "index": _shape(_printed("index", "--json", "--index", index, folder)),
            "status": _shape(_printed("status", "--json", "--index", index)),
            "report": {one["finding"]: _shape(one) for one in _printed("report", "--format", "json", "--index", index)},
            "find": _shape(_printed("find", "--format", "json", "--level", "instance", "--index", index)),
        }
    with serving(index) as server:
        routes = {route: server.get(route) for route in ROUTES}
        metrics = re.findall(r"^# TYPE (dicomseek\w+) (\w+)", server.get("/metrics").body.decode(), re.MULTILINE)
    return {
        "json": printed,
        "routes": {
            route: {"status": answer.status, "type": answer.headers.get_content_type()}
            for route, answer in routes.items()
        },
        "metrics": dict(metrics),
    }


if __name__ == "__main__":
    with dicomseek.Archive("public-surface") as archive:
        surface = without_an_engine() | with_an_engine("public-surface")
        archive.drop()
    # A line for each name, command or setting, so that a difference can be read.
    parts = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps(name)}: {json.dumps(one)}" for name, one in its.items()) + "\n}"
        for part, its in surface.items()
    )
    sys.stdout.write("{" + ",\n".join(parts) + "}\n")
