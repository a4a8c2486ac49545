"""The viewer's page, used as a person would: places are found by reading its footer."""

import re

import numpy as np
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.select import Select

from tests.view.clients import until


class Page:
    def __init__(self, browser, address):
        self.browser = browser
        browser.get(address)
        self.wait_for_overview()

    def wait_for_overview(self):
        until(lambda: self.text("#readout"))

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def one(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, selector):
        self.browser.execute_async_script("requestAnimationFrame(arguments[0])")
        return self.one(selector).text

    def pane(self, kind="overview", index=0):
        return self.all(f"#{kind} canvas")[index]

    def mouse(self):
        return ActionChains(self.browser, duration=0)

    def readout(self):
        """The LPS position, and each picture's value there."""
        position, *values = re.split(r"\s{3,}", self.text("#readout"))
        named = (re.match(r"(.+?) (-?[\d.]+(?:e[+-]?\d+)?)", each).groups() for each in values)
        return numbers_in(position), {name: float(value) for name, value in named}

    def hover(self, pane, offset):
        self.mouse().move_to_element_with_offset(pane, *map(int, offset)).perform()
        return self.readout()

    def offset_of(self, pane, point_mm):
        """From the pane's middle, to where it shows a point."""
        offsets = np.array([(-50, -50), (50, -50), (-50, 50)])
        first, *others = (self.hover(pane, each)[0] for each in offsets)
        slopes = (np.array(others) - first).T / 100
        return np.rint(offsets[0] + np.linalg.lstsq(slopes, point_mm - first, rcond=None)[0])

    def click(self, pane, offset):
        self.mouse().move_to_element_with_offset(pane, *map(int, offset)).click().perform()

    def drag(self, pane, start, stop, release=True):
        mouse = self.mouse().move_to_element_with_offset(pane, *map(int, start)).click_and_hold()
        for share in 0.5, 1:
            at = np.add(start, share * np.subtract(stop, start))
            mouse.move_to_element_with_offset(pane, *map(int, at))
        (mouse.release() if release else mouse).perform()

    def scroll(self, pane, notches):
        mouse = self.mouse()
        for _ in range(abs(notches)):
            mouse.scroll_from_origin(ScrollOrigin(pane, 0, 0), 0, int(100 * np.sign(notches)))
        mouse.perform()

    def keys(self, *keys):
        self.mouse().send_keys(*keys).perform()

    def choose(self, selector, value):
        Select(self.one(selector)).select_by_value(value)

    def type_box(self, text):
        self.one("#place").send_keys(Keys.CONTROL, "a", Keys.NULL, text, Keys.TAB)

    def box(self):
        self.text("#readout")
        return numbers_in(self.one("#place").get_property("value"))

    def zoomed(self):
        """The status, once the zoom is done."""

        def status():
            assert not self.text("#message").endswith("answer.")
            return "misfit" in (text := self.text("#zoom .status")) and text

        return until(status)

    def message(self, starting=""):
        return until(lambda: (text := self.text("#message")).startswith(starting) and text)

    def save(self, kind):
        """The path that the page names."""
        self.one(f"[data-format={kind}]").click()
        return self.message("Saved as ").removeprefix("Saved as ")

    def command(self):
        self.one("#copy").click()
        return until(lambda: self.text("#command"))

    def greys(self, pane):
        """Across a pane's middle, a little above it."""
        script = """const canvas = arguments[0], row = Math.floor(canvas.height * 0.45);
            return [...canvas.getContext("2d").getImageData(0, row, canvas.width, 1).data]"""
        self.text("#readout")
        return np.array(self.browser.execute_script(script, pane))[::4]

    def errors(self):
        logged = self.browser.get_log("browser")
        return [
            each["message"] for each in logged if each["source"] not in ("network", "rendering")
        ]


def numbers_in(text):
    return np.array(re.findall(r"-?[\d.]+(?:e[+-]?\d+)?", text), float)
