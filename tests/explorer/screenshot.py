"""Take the manual's picture of the explorer. Run it as: python tests/explorer/screenshot.py"""

import tempfile
from pathlib import Path

from chromium import Chromium
from PIL import Image

import fracframe as ff

TARGET = Path(__file__).parents[2] / "docs/figures/explorer.png"

if __name__ == "__main__":
    with (
        ff.explore("malaria-covid", order=1, browser=False) as explorer,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        Chromium(folder) as browser,
    ):
        browser.resize(1280, 720, scale=1.5)
        browser.open(explorer.url)
        for name in ("S_h", "E_c", "E_m", "E_mc", "I_cEm", "I_mEc", "R_h", "E_v"):
            browser.click(f"label:has([name='show:{name}'])")
        browser.click("[name=pin]")
        browser.enter("[type=range][name='order:']", "0.8")
        browser.click("label:has([value=panels])")
        browser.screenshot(TARGET)
    Image.open(TARGET).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(TARGET)
