"""Drive Chromium over a pipe, by its DevTools protocol. That needs no driver, and opens no port."""

import base64
import json
import os
import select
import shutil
import signal
import subprocess
import time
from pathlib import Path

PROGRAM = os.name == "posix" and (
    shutil.which("chromium-headless-shell") or shutil.which("chromium")
)
FLAGS = (
    *("--headless", "--remote-debugging-pipe", "--no-sandbox", "--disable-gpu", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-extensions", "--disable-breakpad", "--disable-dev-shm-usage", "--no-pings"),
    *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
)
PATIENCE = 90  # seconds
AT_REST = "document.querySelector('#r0') && !document.body.matches('.busy, .thinking')"


class Chromium:
    """One tab. `events` has all that the browser reported, such as each request."""

    def __init__(self, folder):
        self.events, self._unread, self._count, self._tab = [], b"", 0, None
        pipes = '"$@" 3<&0 4>&1 </dev/null >/dev/null'  # it reads from 3, and writes to 4
        self._process = subprocess.Popen(
            ["sh", "-c", f"exec {pipes}", "sh", PROGRAM, *FLAGS, f"--user-data-dir={folder}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def __enter__(self):
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._tab = self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        return self

    def __exit__(self, *_):
        with self._process:
            os.killpg(self._process.pid, signal.SIGKILL)

    def call(self, method, **params):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params}
        request |= {"sessionId": self._tab} if self._tab else {}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._read()).get("id") != self._count:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium is silent"
            more = os.read(self._process.stdout.fileno(), 2**20)
            assert more, "Chromium has ended"
            self._unread += more
        text, _, self._unread = self._unread.partition(b"\0")
        return json.loads(text)

    def evaluate(self, code):
        found = self.call(
            "Runtime.evaluate", expression=code, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def until(self, condition=AT_REST):
        deadline = time.monotonic() + PATIENCE
        while not self.evaluate(f"Boolean({condition})"):
            assert time.monotonic() < deadline, (condition, self.complaints())
            time.sleep(0.05)

    def resize(self, width, height, scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def open(self, url):
        self.call("Page.navigate", url=url)
        self.until()

    def of(self, selector, member):
        return self.evaluate(f"document.querySelector({json.dumps(selector)}).{member}")

    def drag(self, selector, *shares):
        """Press the mouse at the first share of an element's width, and move it to the others."""
        self.of(selector, "scrollIntoView({block: 'nearest'})")
        box = self.of(selector, "getBoundingClientRect().toJSON()")
        moves = [("mousePressed", shares[0]), *(("mouseMoved", one) for one in shares[1:])]
        for kind, share in [*moves, ("mouseReleased", shares[-1])]:
            place = {"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2}
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)
        self.until()

    def click(self, selector):
        self.drag(selector, 0.5)

    def enter(self, selector, text):
        """Type into a box, or choose from a list."""
        self.of(selector, f"value = {json.dumps(text)}")
        for kind in ("input", "change"):
            self.of(selector, f"dispatchEvent(new Event('{kind}', {{bubbles: true}}))")
        self.until()

    def upload(self, path):
        field = self.call("Runtime.evaluate", expression="document.querySelector('[type=file]')")
        files = [str(Path(path).resolve())]
        self.call("DOM.setFileInputFiles", files=files, objectId=field["result"]["objectId"])
        self.until(f"document.querySelector('[name=drop-data]') && {AT_REST}")

    def screenshot(self, path):
        self.until("Bokeh.documents[0].is_idle")
        self.evaluate("new Promise(done => setTimeout(done, 400))")
        Path(path).write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def reported(self, method):
        return [one["params"] for one in self.events if one.get("method") == method]

    def requests(self):
        asked = [one["request"]["url"] for one in self.reported("Network.requestWillBeSent")]
        return asked + [one["url"] for one in self.reported("Network.webSocketCreated")]

    def complaints(self):
        """Exceptions, complaints in the console, and whatever the page's own policy blocked."""
        logged = [one["entry"] for one in self.reported("Log.entryAdded")]
        console = self.reported("Runtime.consoleAPICalled")
        return [
            *self.reported("Runtime.exceptionThrown"),
            *(one for one in logged if one["level"] == "error"),
            *(one["args"] for one in console if one["type"] in ("error", "warning")),
        ]
