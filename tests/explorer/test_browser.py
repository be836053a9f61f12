"""The explorer in a real browser."""

from pathlib import Path

import pytest
from chromium import PROGRAM, Chromium
from exploring import HOSTILE, SIRS

import fracframe as ff

DRAWN = "Bokeh.documents[0].get_model_by_name('chart').children[0].renderers[1].data_source.data"


@pytest.mark.skipif(not PROGRAM, reason="neither chromium nor chromium-headless-shell is installed")
def test_a_slider_moves_the_curve_and_the_answers(tmp_path):
    Path("m.toml").write_text(f"description = '''{HOSTILE}'''\ntime_unit = '$$a$$'{SIRS}")
    with ff.explore("m.toml", browser=False) as explorer, Chromium(tmp_path / "profile") as browser:
        browser.resize(900, 600)
        browser.open(explorer.url)
        assert browser.of("#r0 output", "textContent") == "5"
        assert browser.evaluate(
            "[...document.querySelectorAll('output')].every((o) => o.scrollWidth <= o.clientWidth)"
        )
        browser.drag("[type=range][name='parameters:beta']", 0.5, 0.4, 0.3)
        beta = float(browser.of("[type=text][name='parameters:beta']", "value"))
        assert beta == pytest.approx(0.3, abs=0.03)
        assert float(browser.of("#r0 output", "textContent")) == pytest.approx(10 * beta)
        run = ff.run("m.toml", "caputo", order=0.9, parameters={"beta": beta})
        t, infectious = browser.evaluate(f"['t', '1'].map((name) => [...{DRAWN}[name]])")
        assert infectious == pytest.approx(run(t)[1])
        assert browser.of("#heading p", "textContent") == HOSTILE

        Path("m.toml").write_text(SIRS.replace("days = 10", "days = 1"))
        browser.until("document.querySelector('#disease-free output').textContent == 'stable'")
        origin = explorer.url.removeprefix("http")
        asked = [url for url in browser.requests() if not url.startswith("data:")]
        assert len(asked) == 3
        assert all(url.startswith((f"http{origin}", f"ws{origin}")) for url in asked)
        assert not browser.complaints()
