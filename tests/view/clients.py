"""A viewer that is running, and a client that speaks to it without a browser."""

import http.client
import json
import struct
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np

from lzoom_cli.settings.commands import ViewSettings
from lzoom_cli.view.server import serving

PATIENCE_S = 100


def served(scan, image=None, **keywords):
    """In this process."""
    settings = ViewSettings(no_browser=True, **keywords)
    return serving(str(scan), image and str(image), settings)


@contextmanager
def running(*words, **options):
    """The first line of the command itself, and its process."""
    command = [sys.executable, "-m", "lzoom_cli", "view", *map(str, words), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process.stdout.readline().strip(), process
        finally:
            process.terminate()


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


class Client:
    def __init__(self, address):
        parts = urlsplit(address)
        self.port, self.token = parts.port, parts.query.removeprefix("token=")

    def request(self, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        headers = {"Connection": "close", **headers}
        connection.request("GET" if body is None else "POST", path, body, headers)
        return connection.getresponse()

    def news(self):
        return json.load(self.request(f"/{self.token}/news"))

    def messages(self, name, **sent):
        """Leaving the loop closes the connection."""
        with self.request(f"/{self.token}/{name}", json.dumps({"key": "a", **sent})) as response:
            while lengths := response.read(8):
                head, rest = struct.unpack("<II", lengths)
                message = json.loads(response.read(head)) | {"payload": response.read(rest)}
                if "shape" in message:
                    values = np.frombuffer(message["payload"], "<f4")
                    message["values"] = values.reshape(message["shape"])
                yield message

    def last(self, name, **sent):
        return [*self.messages(name, **sent)][-1]

    def overview(self):
        until(lambda: self.news().get("overview"))
        return self.last("overview")
