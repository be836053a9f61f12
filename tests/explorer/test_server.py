"""The explorer's own server: whom it answers, and with what."""

import http.client
import socket
import sys
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

import fracframe as ff
from fracframe.explorer.launching import Explorer

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def port():
    with ff.explore("sir", browser=False) as explorer:
        assert urlsplit(explorer.url).hostname == "127.0.0.1"
        yield urlsplit(explorer.url).port


def ask(port, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("GET", path, headers=(UPGRADE if path == "/ws" else {}) | headers)
        return connection.getresponse()
    finally:
        connection.close()


@pytest.mark.parametrize(
    ("path", "status"), [("/", 200), ("/ws", 101), ("/static/js/bokeh.min.js", 200), ("/a", 404)]
)
def test_every_route_refuses_other_hosts_and_origins(port, path, status):
    own = f"http://127.0.0.1:{port}"
    assert ask(port, path, Origin=own).status == status
    assert (
        ask(port, path, Host=f"localhost:{port}", Origin=f"http://localhost:{port}").status
        == status
    )
    for host in (f"other.example:{port}", f"127.0.0.1.other.example:{port}", "127.0.0.1:1"):
        assert ask(port, path, Host=host).status == 403
        assert ask(port, path, Host=host, Origin=f"http://{host}").status == 403
    for origin in ("http://other.example", "null", "http://127.0.0.1:1", f"{own}.other.example"):
        assert ask(port, path, Origin=origin).status == 403


def test_no_other_file_is_served_and_the_page_may_load_none(port):
    for path in ("/static/js/bokeh.js", "/static/../__init__.py", "/autoload.js", "/metadata"):
        assert ask(port, path).status == 404
    assert ask(port, "/ws").status == 403  # which names no origin
    assert ask(port, "/").headers["Content-Security-Policy"].startswith("default-src 'none'")


def test_a_port_in_use_is_named(port, cli):
    assert f"Cannot listen on port {port}" in cli(f"explore sir --port {port}", fails=True).err


def test_the_command_serves_until_it_is_stopped_and_frees_its_port(cli, monkeypatch):
    seen = []
    monkeypatch.setattr(
        Explorer, "wait", lambda self: seen.append(ask(urlsplit(self.url).port, "/"))
    )
    url = cli("explore seir --no-browser --order 0.8 --set beta=0.4").out.split()[4]
    assert "frame-ancestors 'none'" in seen[0].headers["Content-Security-Policy"]
    with socket.create_server(("127.0.0.1", urlsplit(url).port)):
        pass


def test_a_notebook_gets_a_frame_and_no_browser(monkeypatch):
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr("webbrowser.open", pytest.fail)
    with ff.explore("sir") as explorer:
        assert f'<iframe src="{explorer.url}"' in explorer._repr_html_()
        policy = ask(urlsplit(explorer.url).port, "/").headers["Content-Security-Policy"]
    assert "frame-ancestors" not in policy


def test_without_bokeh_the_message_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert "pip install 'fracframe[explore]'" in cli("explore sir", fails=True).err
