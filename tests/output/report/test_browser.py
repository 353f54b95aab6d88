"""The report in Chromium, driven over its debugging pipe."""

import json
import os
import shutil
import subprocess
from itertools import count

import pytest

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), ""
)
pytestmark = pytest.mark.skipif(not BROWSER or os.name != "posix", reason="Chromium is not here")

FLAGS = [
    "--headless",
    "--no-sandbox",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
]
PROBLEMS = {"Log.entryAdded", "Runtime.exceptionThrown", "Page.javascriptDialogOpening"}
MEASURE = """({
    images: [...document.images].map(image => image.naturalWidth),
    overflow: document.documentElement.scrollWidth > innerWidth,
})"""


class Tab:
    def __init__(self, process):
        self.process, self.numbers, self.events, self.session = process, count(1), [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in "Page", "Network", "Log", "Runtime":
            self.call(f"{domain}.enable")

    def receive(self):
        text = bytearray()
        while (byte := self.process.stdout.read(1)) != b"\0":
            assert byte, "The browser has ended."
            text += byte
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def call(self, method, **params):
        number = next(self.numbers)
        message = {"id": number, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self.receive()).get("id") != number:
            pass
        return answer["result"]

    def visit(self, path):
        """What the page shows, the problems that it raised, and what else it asked for."""
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        ends = {"Page.loadEventFired", "Page.javascriptDialogOpening"}
        while not ends & {event["method"] for event in self.events}:
            self.receive()
        assert not any("Dialog" in event["method"] for event in self.events)
        shown = self.call("Runtime.evaluate", expression=MEASURE, returnByValue=True)
        sent = [e["params"] for e in self.events if e["method"] == "Network.requestWillBeSent"]
        urls = {x["request"]["url"] for x in sent if not x["request"]["url"].startswith("data:")}
        problems = [event for event in self.events if event["method"] in PROBLEMS]
        return shown["result"]["value"], problems, urls - {path.as_uri()}


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    # Chromium reads commands from descriptor 3 and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", BROWSER, profile]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, *FLAGS], **pipes) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()


def test_the_report_has_no_error_and_asks_for_nothing(tab, report):
    shown, problems, requests = tab.visit(report)
    assert problems == []
    assert requests == set()
    assert len(shown["images"]) == 12
    assert all(shown["images"])
    assert not shown["overflow"]


def test_a_broken_page_would_be_noticed(tab, tmp_path):
    (tmp_path / "page.html").write_text('<img src="absent.png"><script>absent()</script>')
    shown, problems, requests = tab.visit(tmp_path / "page.html")
    assert shown["images"] == [0]
    assert "Runtime.exceptionThrown" in {event["method"] for event in problems}
    assert requests == {(tmp_path / "absent.png").as_uri()}
