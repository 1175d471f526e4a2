"""From a click on the review page to its new figures, in Chromium: python -m benchmarks.review"""

import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import chainladder as cl
import numpy as np
from playwright.sync_api import Browser, sync_playwright

import reserving_lib as rl
from benchmarks.library import simulated
from benchmarks.markdown import print_rows
from tests.support.book import Book, yearly
from tests.support.review import Page, reviewing

_SIZE = 20
_CLICKS = 15
_METHODS = ("chain_ladder", "blend", "lognormal_trend")
# Clicks a link ratio. Gives the milliseconds until the figures are painted, and until the tails and
# the other methods are too.
_TIMED_CLICK = """async (position) => {
  const painted = (id) => new Promise((done) => new MutationObserver((_, observer) => {
    observer.disconnect();
    requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
  }).observe(document.getElementById(id), { childList: true }));
  const times = Promise.all([painted("figures"), painted("methods")]);
  const start = performance.now();
  document.querySelectorAll("#factors td button")[position].click();
  return times;
}"""


def _peer_milliseconds(triangle: rl.Triangle) -> float:
    """The peer's Mack after one exclusion, with no CDR and no page."""
    theirs, times = triangle.to_chainladder(), []
    for origin in triangle.origins[:_CLICKS]:
        start = time.perf_counter()
        developed = cl.Development(drop=(origin, 12)).fit_transform(theirs)
        cl.MackChainladder().fit(developed).total_mack_std_err_  # noqa: B018
        times.append(1000 * (time.perf_counter() - start))
    return statistics.median(times)


def _rows(browser: Browser, folder: Path) -> Iterator[dict[str, object]]:
    triangle, book = simulated(1, _SIZE), Book(folder)
    book.load(yearly("motor", triangle.incremental[0].tolist()))
    for method in _METHODS:
        book.configure(f'[portfolios.motor]\nlines = ["motor"]\nmethod = "{method}"')
        book.close()
        with reviewing("--config", book.config) as address:
            page = Page(browser, address)
            # Each click is on the first step of another origin, and so needs a new fit.
            positions = np.cumsum([0, *range(_SIZE - 1, 0, -1)])[:_CLICKS].tolist()
            figures, whole = np.transpose([page.tab.evaluate(_TIMED_CLICK, n) for n in positions])
        peer = _peer_milliseconds(triangle)
        yield {
            "Method": f"`{method}`",
            "Figures, median": f"{np.median(figures):.0f} ms",
            "Slowest": f"{figures.max():.0f} ms",
            "With tails and methods": f"{np.median(whole):.0f} ms",
            "Peer": f"{peer:.0f} ms",
            "Ratio": f"{np.median(figures) / peer:.2f}",
        }


def main() -> None:
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        program = shutil.which("chromium") or shutil.which("google-chrome")
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        print_rows(_rows(browser, Path(folder)))


if __name__ == "__main__":
    main()
