"""`reserving review` as a process of its own, and its page as a user works it."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

FIGURES = ("reserve", "se", "cdr_se")


@contextmanager
def reviewing(*arguments):
    """Gives the address that the command prints."""
    command = [Path(sys.executable).with_name("reserving"), "review", *arguments, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            assert address, "the review has not started"
            yield address
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


class Page:
    """Each method waits until the page has taken in the answer."""

    def __init__(self, browser, address, **context):
        self.tab = browser.new_page(**context)
        self.errors, self.requested = [], []
        self.tab.on("pageerror", lambda error: self.errors.append(str(error)))
        self.tab.on("request", lambda request: self.requested.append(request.url))
        self.tab.goto(address)
        self.tab.wait_for_selector("#lines table, #methods table")
        if not self.tab.locator("#methods").count():
            # A close opens on its overview. This is the page of the first line in its settings.
            self.tab.goto(urlsplit(self.tab.url)._replace(path="/line").geturl())
            self.tab.wait_for_selector("#methods table")

    def settle(self):
        self.tab.evaluate("queue")
        self.tab.wait_for_selector('#methods[aria-busy="false"]')

    def button(self, name):
        return self.tab.get_by_role("button", name=name)

    def click(self, name):
        self.button(name).click()
        self.settle()

    def press(self, *keys):
        for key in keys:
            self.tab.keyboard.press(key)
            self.settle()

    def type(self, label, text):
        self.tab.get_by_label(label, exact=True).fill(text)
        self.press("Enter")

    def choose(self, key, name):
        self.tab.locator(f"[data-place={key}]").select_option(label=name)
        self.settle()

    def adjust(self, origin, amount, reason):
        self.tab.get_by_label("Adjust origin").select_option(origin)
        self.tab.get_by_label("Amount", exact=True).fill(amount)
        self.type("Reason", reason)

    def save(self, comment):
        """Gives the difference that was shown."""
        self.press("Control+s")
        difference = self.text("#difference")
        self.type("Why does the judgement change?", comment)
        return difference

    def notices(self):
        return self.tab.eval_on_selector_all(
            "#notices [data-code]", "found => found.map(each => each.dataset.code)"
        )

    def text(self, selector):
        return self.tab.locator(selector).inner_text()

    def figures(self, row=-1):
        """The last row is the portfolio's, and the one before it the line's."""
        cells = self.tab.locator("#figures tbody tr").nth(row)
        return {n: float(cells.locator(f"data.{n}").get_attribute("value")) for n in FIGURES}


class Overview:
    """The page that the review of a close opens on."""

    def __init__(self, browser, address, **context):
        self.tab, self.errors = browser.new_page(**context), []
        self.tab.on("pageerror", lambda error: self.errors.append(str(error)))
        self.tab.goto(address)
        self.tab.wait_for_selector("#lines table")

    def reload(self):
        self.tab.reload()
        self.tab.wait_for_selector("#lines table")

    def settle(self):
        self.tab.evaluate("queue")

    def button(self, name):
        return self.tab.get_by_role("button", name=name, exact=True)

    def click(self, name):
        self.button(name).click()
        self.settle()

    def text(self, selector):
        return self.tab.locator(selector).inner_text()

    def entry(self, entry_id):
        return self.tab.get_by_role("article", name=entry_id, exact=True).inner_text()

    def states(self):
        lines, states = (self.tab.locator(f"#lines tbody {cell}") for cell in ("th", ".state"))
        return dict(zip(lines.all_inner_texts(), states.all_inner_texts(), strict=True))

    def figure(self, line, name):
        heading = self.tab.get_by_role("rowheader", name=line, exact=True)
        row = self.tab.locator("#lines tr", has=heading)
        return float(row.locator(f"data.{name}").get_attribute("value"))
