"""Lists what the project promises to keep. At a release, store its output in tests/promises:

./run python tests/helpers/releases/public_interface.py > tests/promises/release_X/interface.json
"""

import ast
import dataclasses
import inspect
import json
import re
from pathlib import Path

import click
import yaml
from gnuradio import directloc
from gnuradio.directloc.blocks import companion
from gnuradio.directloc.cli.main import directloc as command_group
from gnuradio.directloc.model import fix

BLOCK_FILES = Path(__file__).parents[3] / "grc"


def arguments_of(function):
    """[name, kind, default] for each, where the default is text, or None if there is none."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return _bound_arguments(function)
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in parameters
        if each.name != "self"
    ]


def _bound_arguments(function):
    """pybind11 gives a signature only in the first line of the docstring."""
    listed = re.match(r"\w+\((.*)\) ->", function.__doc__)[1]
    bare = re.sub(r": [^=,]+", "", listed)
    arguments = ast.parse(f"def f({bare}): pass").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    groups = (
        ("POSITIONAL_OR_KEYWORD", arguments.args, defaults),
        ("KEYWORD_ONLY", arguments.kwonlyargs, arguments.kw_defaults),
    )
    return [
        [name.arg, kind, default and ast.unparse(default)]
        for kind, names, values in groups
        for name, default in zip(names, values, strict=True)
        if name.arg != "self"
    ]


def _is_ours(thing):
    return "directloc" in (getattr(thing, "__module__", None) or "")


def _callables():
    found = {}
    for name in directloc.__all__:
        thing = getattr(directloc, name)
        if not inspect.isclass(thing):
            found[name] = arguments_of(thing)
            continue
        for owner in filter(_is_ours, reversed(thing.__mro__)):
            # What Python blocks share is for writing blocks, not for their users.
            if owner is not thing and ".blocks." in owner.__module__:
                continue
            for member in vars(owner):
                if member == "__init__" or not member.startswith("_"):
                    value = getattr(thing, member, None)
                    found[f"{name}.{member}"] = arguments_of(value) if callable(value) else []
    return found | {"companion.find": arguments_of(companion.find)}


def _commands():
    context = click.Context(command_group)
    return {
        name: {
            spelling: {
                "default": repr(option.default),
                "required": option.required,
                "takes": [option.nargs, getattr(option, "is_flag", False), option.multiple],
                "choices": list(getattr(option.type, "choices", [])),
            }
            for at, option in enumerate(command_group.get_command(context, name).params)
            for spelling in (option.opts if isinstance(option, click.Option) else [f"#{at}"])
        }
        for name in command_group.list_commands(context)
    }


def _blocks():
    blocks = (yaml.safe_load(path.read_text()) for path in sorted(BLOCK_FILES.glob("*.block.yml")))
    return {
        block["id"]: {
            "parameters": {
                each["id"]: {"default": each.get("default"), "options": each.get("options", [])}
                for each in block["parameters"]
            },
            "message_ports": [
                f"{side}:{port['id']}"
                for side in ("inputs", "outputs")
                for port in block.get(side, [])
                if port.get("domain") == "message"
            ],
        }
        for block in blocks
    }


def public_interface():
    records = (fix.Fix, fix.Source, fix.SiteReport, fix.Ellipse)
    return {
        "callables": _callables(),
        "commands": _commands(),
        "blocks": _blocks(),
        "fields": {kind.__name__: [f.name for f in dataclasses.fields(kind)] for kind in records},
    }


if __name__ == "__main__":
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in section.items())
        + "\n}"
        for title, section in public_interface().items()
    )
    print("{" + ",\n".join(sections) + "}")
