"""Comparing with what a release stored, and replaying what its sites sent."""

import json

import zmq
from car.gps import free_port
from commands import directloc


def shape_of(value):
    if isinstance(value, dict):
        return {key: shape_of(item) for key, item in value.items()}
    return [shape_of(value[0])] if isinstance(value, list) and value else type(value).__name__


def has_all_of(new, old):
    if isinstance(old, dict):
        return all(key in new and has_all_of(new[key], item) for key, item in old.items())
    return has_all_of(new[0], old[0]) if isinstance(old, list) else new == old


def fused(scenario, messages_by_site, *options):
    """What `fuse` prints of these messages. Each entry is (socket options, one site's messages)."""
    address = f"127.0.0.1:{free_port()}"
    context = zmq.Context()
    links = [context.socket(zmq.PUSH) for _ in messages_by_site]
    try:
        for link, (settings, messages) in zip(links, messages_by_site, strict=True):
            for name, value in ({"reconnect_ivl": 10} | settings).items():
                setattr(link, name, value)
            # ZeroMQ holds the messages until the centre listens.
            link.connect(f"tcp://{address}")
            for message in messages:
                link.send(message)
        ran = directloc("fuse", scenario, "--listen", address, *options)
    finally:
        context.destroy(linger=0)
    assert ran.status == 0, ran.err
    return ran.out


def records_in(lines):
    return [json.loads(line) for line in lines.splitlines()]
