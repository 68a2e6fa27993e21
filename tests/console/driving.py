"""A running console, and real Chromium to open it in."""

import json
import os
import subprocess
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from tests.browser import CHROMIUM, OFFLINE
from tests.harness import COMMAND, PATIENCE, Listening


class Console(Listening):
    """Unlike a gateway, it prints its link to stdout, which no log keeps."""

    def __init__(self, space, *words, env=None):
        self.log = space.root / "console.log"
        with self.log.open("ab") as stderr:
            self.process = space.popen(
                [COMMAND, "console", "--home", str(space.home), *map(str, words)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=stderr,
                text=True,
                env=os.environ | (env or {}),
            )
        space.end_later(self)
        with self.process.stdout as printed:
            self.link = printed.readline().strip()
        assert self.link, self.log.read_text()
        self.origin, _, self.token = self.link.partition("/#token=")
        self.port = urlsplit(self.origin).port

    def request(self, method, path, body=None, **headers):
        """Gives the status, the headers and the body."""
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)) as connection:
            named = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request(method, path, body, named)
            response = connection.getresponse()
            return response.status, response.headers, response.read().decode()

    def ask(self, action, status=200, **values):
        """As the page does."""
        body, token = json.dumps(values), f"Bearer {self.token}"
        got, _, answer = self.request("POST", f"/api/{action}", body, authorization=token)
        assert got == status, answer + self.log.read_text()
        return json.loads(answer)


@contextmanager
def chromium():
    """It may skip the test."""
    from playwright.sync_api import sync_playwright

    if not CHROMIUM:
        pytest.skip("needs Debian's chromium")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE) as browser,
    ):
        yield browser


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def go(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name).click()
