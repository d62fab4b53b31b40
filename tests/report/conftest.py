import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Page(HTMLParser):
    """The tags of a page, and its text by section."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self._section = [], {"top": ""}, "top"
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "section":
            self._section = dict(attrs)["id"]
            self.text[self._section] = ""

    def handle_data(self, data):
        self.text[self._section] += data

    def all(self, name):
        return [attrs for tag, attrs in self.tags if tag == name]


@pytest.fixture(scope="session")
def parse():
    return Page


@pytest.fixture
def chromium(tmp_path):
    """A function that runs headless Chromium with some arguments, and gives what it prints."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on PATH")
    flags = [*FLAGS, f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")

    def run(*arguments):
        done = subprocess.run(
            [program, *flags, *arguments], capture_output=True, timeout=300, check=True
        )
        return done.stdout.decode()

    return run
