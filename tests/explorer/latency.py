"""The time from a slider's event to the frame that shows its curves and answers, in Chromium.

Run it as: python tests/explorer/latency.py [MODEL [PARAMETER]]
"""

import json
import os
import statistics
import sys
import tempfile

from chromium import Chromium

import fracframe as ff

MOVES = 40
# The clock stops after the browser has painted the frame in which the last figure was redrawn.
MOVE = """async (name, value, pause) => {
  const slider = document.querySelector(`[type=range][name="${name}"]`);
  const plots = [...Bokeh.index.query((view) => view.repainted)];
  const redrawn = plots.map((plot) => new Promise((done) => {
    const once = () => { done(); queueMicrotask(() => plot.repainted.disconnect(once)); };
    plot.repainted.connect(once);
  }));
  const bridge = Bokeh.documents[0].get_model_by_name("bridge").properties.reply.change;
  const answered = new Promise((done) => bridge.connect(() => {
    if (!document.body.matches(".busy")) done();
  }));
  const start = performance.now();
  slider.value = value;
  slider.dispatchEvent(new Event("input", {bubbles: true}));
  await Promise.all([...redrawn, answered.then(() => new Promise(requestAnimationFrame))]);
  await new Promise((done) => setTimeout(done));
  const time = performance.now() - start;
  const whole = /\\d/.test(document.querySelector("#r0 output").textContent);
  await new Promise((done) => setTimeout(done, pause));
  return [time, whole];
}"""


def measure(browser, title, name, low, high, pause=0):
    values = [low + (high - low) * move / MOVES for move in range(MOVES)]
    calls = (f"({MOVE})({json.dumps(name)}, {value}, {pause})" for value in values)
    times, whole = zip(*map(browser.evaluate, calls), strict=True)
    print(
        f"{title:34} median {statistics.median(times):4.0f} ms, 9 in 10 within "
        f"{sorted(times)[MOVES * 9 // 10 - 1]:4.0f}, slowest {max(times):4.0f}; R0 came with "
        f"{sum(whole)} of {MOVES}; load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores"
    )
    browser.until()


def main(model="malaria-covid", parameter="b"):
    value = ff.get_model(model).parameters[parameter]
    moves = f"parameters:{parameter}", 0.5 * value, 2 * value
    with (
        ff.explore(model, browser=False) as explorer,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        Chromium(folder) as browser,
    ):
        browser.call("Network.disable")  # or each reply is also sent here
        browser.resize(1360, 800)
        browser.open(explorer.url)
        measure(browser, "the order", "order:", 0.5, 0.9)
        measure(browser, "a parameter", *moves)
        measure(browser, "a parameter, with pauses", *moves, pause=200)
        browser.click("label:has([value=panels])")
        measure(browser, "a parameter, a panel a state", *moves)


if __name__ == "__main__":
    main(*sys.argv[1:])
