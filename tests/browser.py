"""Headless Chromium, for tests of what a user sees in a browser."""

import json
import os
import shutil
import tempfile
from contextlib import contextmanager
from importlib.util import find_spec

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
# With these, Chromium looks up no host of its own accord.
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-dev-shm-usage"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)

needs_browser = pytest.mark.skipif(
    not (CHROMIUM and DRIVER and find_spec("selenium")),
    reason="chromium, chromedriver or selenium is not installed",
)


@contextmanager
def chromium(width=1400, height=900):
    """A selenium driver with an empty profile, which reaches only files and 127.0.0.1."""
    from selenium import webdriver

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = webdriver.ChromeOptions()
        options.binary_location = CHROMIUM
        for flag in (*FLAGS, f"--user-data-dir={profile}", f"--window-size={width},{height}"):
            options.add_argument(flag)
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            options.add_argument("--no-sandbox")  # root cannot start Chromium otherwise
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
            driver.get("about:blank")
            requested_urls(driver)  # the start page's are of no interest
            yield driver


def console_log(driver):
    """The console's (level, message) since the last call. An error has the level "SEVERE"."""
    return [(entry["level"], entry["message"]) for entry in driver.get_log("browser")]


def requested_urls(driver):
    """What pages have asked for since the last call, whether or not it came."""
    events = (json.loads(entry["message"])["message"] for entry in driver.get_log("performance"))
    urls = (
        event["params"].get("request", event["params"])["url"]
        for event in events
        if event["method"] in ("Network.requestWillBeSent", "Network.webSocketCreated")
    )
    return [url for url in urls if not url.startswith("chrome")]
