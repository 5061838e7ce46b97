"""HTTP to a page that a test has started on loopback."""

import http.client
import json
import re
from functools import partial
from typing import NamedTuple
from urllib.parse import urlsplit

from flowgraphs import DEADLINE, wait_until


class Answer(NamedTuple):
    status: int
    body: bytes
    headers: http.client.HTTPMessage


def ask(url, path="/", body=None, context=None, **headers):
    """A POST if there is a body, and HTTPS with a `context`. Headers are written with _ for -."""
    if isinstance(body, dict):
        body, headers = json.dumps(body), {"Content_Type": "application/json"} | headers
    kind = (
        partial(http.client.HTTPSConnection, context=context)
        if context
        else http.client.HTTPConnection
    )
    connection = kind(urlsplit(url).netloc, timeout=DEADLINE)
    try:
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request("GET" if body is None else "POST", path, body, named)
        response = connection.getresponse()
        return Answer(response.status, response.read(), response.headers)
    finally:
        connection.close()


def state_of(url, query=""):
    return json.loads(ask(url, "/state" + query).body)


def url_of(command):
    """Where a `Command` serves its page, once it does."""
    wait_until(lambda: " is at http" in command.err or command.process.poll() is not None)
    assert command.process.poll() is None, command.err
    return re.search(r" is at (http\S+)", command.err)[1]
