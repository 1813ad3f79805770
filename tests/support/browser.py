"""Drive headless Chromium through its DevTools pipe, which needs no library and opens no port."""

import json
import os
import select
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
    "--remote-debugging-pipe",
)
PATIENCE = 120  # Seconds.
# Chromium reads commands from descriptor 3 and answers on 4.
LAUNCH = "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"  # noqa: E501


class Browser:
    def __init__(self, process):
        self._process, self._unread, self._calls, self._session = process, b"", 0, {}
        self._events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network"):
            self.call(f"{domain}.enable")
        # The page's own policy would hide what it tries to load or to run.
        self.call("Page.setBypassCSP", enabled=True)

    def call(self, method, **params):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._read()).get("id") != self._calls:
            self._events.append(answer)
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, path, width=1280):
        """Load a file, and return the address of everything else that it asked for."""
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self._events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not any(event.get("method") == "Page.loadEventFired" for event in self._events):
            self._events.append(self._read())
        self.evaluate("new Promise(done => setTimeout(done, 100))")
        addresses = [
            event["params"]["request"]["url"]
            for event in self._events
            if event.get("method") == "Network.requestWillBeSent"
        ]
        assert path.as_uri() in addresses
        return [url for url in addresses if url != path.as_uri() and not url.startswith("data:")]

    def evaluate(self, script):
        answer = self.call(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def _read(self):
        output = self._process.stdout
        while b"\0" not in self._unread:
            assert select.select([output], [], [], PATIENCE)[0], "Chromium does not answer."
            chunk = os.read(output.fileno(), 1 << 20)
            assert chunk, "Chromium has quit."
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)


@contextmanager
def chromium(profile):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None or os.name != "posix":
        pytest.skip("needs chromium on PATH, on a POSIX system")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # It will not start as root otherwise.
    command = [
        sys.executable,
        "-c",
        LAUNCH,
        program,
        *FLAGS,
        *as_root,
        f"--user-data-dir={profile}",
    ]
    homes = dict.fromkeys(("XDG_CONFIG_HOME", "XDG_CACHE_HOME"), str(profile))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | homes, **pipes) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
