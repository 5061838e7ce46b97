"""A program, command line or flowgraph written against a release still means the same."""

import json
from functools import cache
from pathlib import Path

import pytest
from releases.public_interface import public_interface

RELEASES = [
    pytest.param(json.loads(path.read_text()), id=path.parent.name)
    for path in sorted(Path(__file__).parent.glob("release_*/interface.json"))
]
present = cache(public_interface)


def breaks_in_arguments(old, new):
    def positional(arguments):
        return [name for name, kind, _ in arguments if kind == "POSITIONAL_OR_KEYWORD"]

    if positional(new)[: len(positional(old))] != positional(old):
        yield "the order of the arguments"
    before, after = ({name: default for name, _, default in each} for each in (old, new))
    for name, default in before.items():
        if name not in after or default not in (None, after[name]):
            yield name
    yield from (name for name, default in after.items() if name not in before and default is None)


def test_the_comparison_of_arguments_sees_each_kind_of_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not list(breaks_in_arguments([a], [a, b]))
    for old, new in [([a, b], [a]), ([a, b], [b, a]), ([b], [b, a]), ([b], [[*b[:2], "2"]])]:
        assert list(breaks_in_arguments(old, new))


@pytest.mark.parametrize("release", RELEASES)
def test_names_keep_their_arguments(release):
    now = present()["callables"]
    assert not release["callables"].keys() - now.keys()
    assert not [
        (name, broken)
        for name, arguments in release["callables"].items()
        for broken in breaks_in_arguments(arguments, now[name])
    ]


@pytest.mark.parametrize("release", RELEASES)
def test_commands_keep_their_options(release):
    for command, options in release["commands"].items():
        now = present()["commands"][command]
        for spelling, old in options.items():
            new, where = now[spelling], f"{command} {spelling}"
            assert (new["default"], new["takes"]) == (old["default"], old["takes"]), where
            assert new["required"] <= old["required"], where
            assert set(old["choices"]) <= set(new["choices"]), where
        assert not [each for each in now.keys() - options.keys() if now[each]["required"]]


@pytest.mark.parametrize("release", RELEASES)
def test_blocks_keep_their_parameters_and_ports(release):
    for block, old in release["blocks"].items():
        now = present()["blocks"][block]
        assert set(old["message_ports"]) <= set(now["message_ports"]), block
        for name, parameter in old["parameters"].items():
            assert now["parameters"][name]["default"] == parameter["default"], (block, name)
            assert set(parameter["options"]) <= set(now["parameters"][name]["options"])


@pytest.mark.parametrize("release", RELEASES)
def test_a_fix_keeps_its_fields(release):
    for kind, fields in release["fields"].items():
        assert set(fields) <= set(present()["fields"][kind])
