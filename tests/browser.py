"""Headless Chromium."""

import os
from importlib import import_module

import pytest

from tests.support import IN_CI, program

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1280,900"
)


def chromium():
    webdriver = (import_module if IN_CI else pytest.importorskip)("selenium.webdriver")
    binary = program("chromium", "chromium-browser", package="chromium")
    driver = program("chromedriver", package="chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.arguments.extend(FLAGS.split())
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium will not start as root without it.
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))
