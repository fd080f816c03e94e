"""Make the manual's picture of the station's page, from a simulated bearing line.

    python tools/screenshot.py [docs/station.png]

It needs selenium, and chromium with its chromedriver on the PATH. The page's tests use its helpers.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from type_mating import plant

QUIET = "gpu quic background-networking component-update sync dev-shm-usage"


@contextlib.contextmanager
def browser(width=1600, height=900):
    """A headless Chromium whose page has this size."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in QUIET.split())]
    for flag in flags + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        resize(driver, width, height)
        yield driver


def resize(driver, width, height):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


@contextlib.contextmanager
def served(line, rack, *flags, port=0):
    """The address of a station's page. Its process is killed at the end, without warning."""
    command = [sys.executable, "-m", "type_mating", "station", line, "--rack", rack, "--page"]
    command += ["--port", str(port), *flags]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **streams) as process:
        try:
            yield next(
                found[0] for said in process.stderr if (found := re.search("http://.*", said))
            )
        finally:
            process.kill()


def scan(driver, *lines):
    """Type as a scanner does: into whatever has the focus."""
    webdriver.ActionChains(driver, duration=0).send_keys(*(f"{x}\n" for x in lines)).perform()


def wait_for(driver, name, *texts):
    """Wait until the element with that id shows these texts, in any letter case."""
    script = "const e = document.getElementById(arguments[0]); return e?.hidden ? '' : e?.innerText"

    def shown(driver):
        words = " ".join((driver.execute_script(script, name) or "").lower().split())
        return all(text.lower() in words for text in texts)

    WebDriverWait(driver, 30, 0.03).until(shown, f"#{name} does not show {texts}")


def bearing_line(folder, capacity=12):
    """The line's file, and a function that draws readings of the outer and the inner race."""
    random = np.random.default_rng(0)

    def draw(count):
        return random.normal([35.885, 20.0], [0.009, 0.007], (count, 2)).round(4)

    rows = [f"outer,{outer}\ninner,{inner}\n" for outer, inner in draw(1000)]
    (folder / "races.csv").write_text("race,raceway (mm)\n" + "".join(rows))
    layout = plant.LogFormat(measurement="raceway", left_label="outer", right_label="inner")
    terms = {"clearance": (0.008, 0.010), "grades": [7.936, 7.938, 7.940], "grade_factor": 2}
    fitted = plant.fit(
        folder / "races.csv", 0.01, layout=layout, good=10, capacity=capacity, **terms
    )
    fitted.save(folder / "bearing.toml")
    return folder / "bearing.toml", draw


def main(picture="docs/station.png"):
    with tempfile.TemporaryDirectory() as name:
        (line, draw), rack = bearing_line(Path(name)), Path(name, "rack.db")
        with plant.Station(line, rack) as station:
            for k, (outer, inner) in enumerate(draw(150)):
                station.arrive("outer", f"A{k + 1:04}", outer)
                station.arrive("inner", f"B{k + 1:04}", inner)
            partner = [part for part in station.rack() if part.side == "left"][4]
        with served(line, rack, "--side", "inner") as address, browser() as driver:
            driver.get(address)
            wait_for(driver, "steps", "scan")
            scan(driver, "B0151", f"{partner.readings[0] - 2 * 7.938 - 0.009:.4f}")
            wait_for(driver, "steps", "take from", "use size")
            time.sleep(1)  # the answer fades in
            driver.save_screenshot(picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
