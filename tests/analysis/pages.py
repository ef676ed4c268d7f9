"""Opening a report in a browser, and reading it as a person would."""

from contextlib import ExitStack, contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pandas as pd
from axe_playwright_python.sync_playwright import Axe

DESKTOP, PHONE = 1280, 360


class _Quiet(SimpleHTTPRequestHandler):
    def end_headers(self):
        self.send_header("Cache-Control", "no-store")  # a test may write the file again within a second
        super().end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving(path):
    """The file's address on a server of its folder."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=path.parent)) as server:
        Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/{path.name}"
        finally:
            server.shutdown()


@contextmanager
def opened(browser, path, width=DESKTOP, address="", served=False):
    """The page, which must log nothing, open no dialog, fetch nothing and fit the screen. A phone's takes taps."""
    with ExitStack() as stack:
        url, trouble = stack.enter_context(serving(path)) if served else path.as_uri(), []
        screen = {"viewport": {"width": width, "height": 800}, "has_touch": width <= PHONE}
        context = stack.enter_context(browser.new_context(**screen, offline=not served))
        for event in ("console", "weberror", "dialog"):
            context.on(event, trouble.append)
        own = (url, "data:")
        context.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
        context.set_default_timeout(20_000)
        page = context.new_page()
        page.goto(url + address)
        assert not trouble
        yield page
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert not trouble


def is_phone(page):
    return page.viewport_size["width"] <= PHONE


def press(target, **where):
    """Tap it on a phone, and click it on a desktop."""
    (target.tap if is_phone(target.page) else target.click)(**where)


def line_in(chart):
    """The points of the topmost line, as a reader would take them from the labels of the two axes."""
    points = chart.locator("polyline").last.get_attribute("points").split()
    read = []
    for axis, pixels in zip("xy", np.array([point.split(",") for point in points], float).T, strict=True):
        ticks = chart.locator(f"text.{axis}").all()
        at, labels = ([float(tick.get_attribute(axis)) for tick in ticks], [tick.text_content() for tick in ticks])
        read.append(np.polyval(np.polyfit(at, [float(label.rstrip("%")) for label in labels], 1), pixels))
    return read


def figures_in(node):
    """Each figure's value and the note below it, by name."""
    script = "all => all.map(({ children: [dt, dd] }) => [dt.innerText, [dd.firstChild.data, dd.lastChild.innerText]])"
    return dict(node.locator(".figures > div").evaluate_all(script))


def download(page, label):
    """The file of the first button whose label starts so."""
    with page.expect_download() as found:
        page.get_by_label(label).first.dispatch_event("click")
    return found.value.path()


def saved(page, title):
    return pd.read_csv(download(page, f"Save as CSV: {title}"), encoding="utf-8-sig")


def barriers(page):
    """What axe-core finds, from its moderate level up."""
    found = Axe().run(page).response["violations"]
    return [(each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] != "minor"]
