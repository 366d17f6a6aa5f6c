"""Headless Chromium, from the PATH or named in CHROMIUM."""

import contextlib
import os
import shutil

from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=120_000)


@contextlib.contextmanager
def open_page():
    """Give a page, which must log no complaint and ask nothing of another machine."""
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert chromium, "install Chromium, or name it in CHROMIUM"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page, complaints, requested = browser.new_page(), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requested.append(request.url))
        yield page
        browser.close()
    assert complaints == []
    assert all(url.startswith(("http://127.0.0.1:", "file:")) for url in requested)
