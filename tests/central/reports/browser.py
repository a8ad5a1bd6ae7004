"""Headless Chromium, driven over the WebDriver protocol."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from tests.support import eventually, free_port

_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


class Browser:
    def __init__(self, client, session):
        self._client, self._session = client, session

    def _call(self, path, **body):
        answer = self._client.post(f"/session/{self._session}/{path}", json=body)
        assert answer.is_success, answer.text
        return answer.json()["value"]

    def _element(self, using, value):
        (reference,) = self._call("element", using=using, value=value).values()
        return f"element/{reference}"

    def open(self, address):
        self._call("url", url=address)

    def resize(self, width, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self._call("goog/cdp/execute", cmd="Emulation.setDeviceMetricsOverride", params=size)

    def evaluate(self, expression):
        return self._call("execute/sync", script=f"return {expression}", args=[])

    def texts(self, selector):
        return self.evaluate(
            f"[...document.querySelectorAll({selector!r})].map(each => each.textContent.trim())"
        )

    @contextmanager
    def navigating(self):
        before = self.evaluate("performance.timeOrigin")
        yield
        eventually(
            lambda: self.evaluate(f"performance.timeOrigin != {before} && document.readyState == 'complete'")
        )

    def follow(self, words):
        with self.navigating():
            self._call(f"{self._element('partial link text', words)}/click")

    def search(self, words):
        with self.navigating():
            self._call(f"{self._element('css selector', 'input[type=search]')}/value", text=words + "\ue007")

    def click(self, selector):
        self._call(f"{self._element('css selector', selector)}/click")

    def choose(self, selector):
        """Click something that loads a new page."""
        with self.navigating():
            self.click(selector)

    def enter(self, selector, words):
        with self.navigating():
            self._call(f"{self._element('css selector', selector)}/value", text=words + "\ue007")

    def drag(self, selector, first, last, pointer="mouse", height=0.5):
        """Across an element, between two parts of its width. Equal parts make a click."""
        found = f"document.querySelector({selector!r})"
        box = self.evaluate(f"({found}.scrollIntoView({{block: 'center'}}), {found}.getBoundingClientRect())")
        start, end = (
            {
                "type": "pointerMove",
                "x": round(box["x"] + part * box["width"]),
                "y": round(box["y"] + height * box["height"]),
            }
            for part in (first, last)
        )
        steps = [start, {"type": "pointerDown", "button": 0}, end, {"type": "pointerUp", "button": 0}]
        self._call(
            "actions",
            actions=[
                {"type": "pointer", "id": pointer, "parameters": {"pointerType": pointer}, "actions": steps}
            ],
        )

    def drawn(self):
        """Wait until the page's plots show what its address asks for."""
        eventually(lambda: self.evaluate("document.getElementById('plots')?.ariaBusy == 'false'"))

    def download(self, words, folder):
        self._call(
            "goog/cdp/execute",
            cmd="Browser.setDownloadBehavior",
            params={"behavior": "allow", "downloadPath": str(folder)},
        )
        self._call(f"{self._element('partial link text', words)}/click")
        return eventually(lambda: [each for each in folder.iterdir() if each.suffix in (".zip", ".csv")])[0]

    def complaints(self):
        """What the console has shown since the last call, such as a blocked or failed load."""
        return [entry["message"] for entry in self._call("se/log", type="browser")]


def _is_ready(client):
    try:
        return client.get("/status").is_success
    except httpx.TransportError:
        return False


@contextmanager
def chromium(profile):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (browser and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not both on PATH")
    as_root = (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )  # Chromium does not start as root with its sandbox.
    options = {
        "binary": browser,
        "args": [*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * as_root],
    }
    wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "WARNING"}}
    port = free_port()
    with (
        subprocess.Popen(["chromedriver", f"--port={port}", "--silent"]) as driver,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=300, trust_env=False) as client,
    ):
        try:
            eventually(lambda: _is_ready(client))
            answer = client.post("/session", json={"capabilities": {"alwaysMatch": wanted}})
            assert answer.is_success, answer.text
            session = answer.json()["value"]["sessionId"]
            try:
                yield Browser(client, session)
            finally:
                client.delete(f"/session/{session}")
        finally:
            driver.terminate()
