"""A real browser for the tests of the pages: the chromium on PATH, driven by Playwright."""

import csv
import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest
import torch

import torch_eral as te

FLAGS = [
    *("--disable-gpu", "--disable-webgl", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
PATIENCE = 120_000  # milliseconds; only a failing test waits so long
LAPTOP, PHONE = (1366, 900), (375, 800)


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api", reason="no Playwright for the pages")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("no chromium on PATH: the pages were not tried in a browser")
    playwright.expect.set_options(timeout=PATIENCE)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()


@contextmanager
def visiting(browser, address, size=LAPTOP, **options):
    """The page at that address. It must raise no error, and ask nothing of any other place."""
    context = browser.new_context(viewport={"width": size[0], "height": size[1]}, **options)
    context.set_default_timeout(PATIENCE)
    page, faults = context.new_page(), []
    own = (address.partition("?")[0], "data:", "blob:")
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    try:
        page.goto(address)
        yield page
    finally:
        context.close()
        assert faults == []


def expect(*arguments):
    from playwright.sync_api import expect

    return expect(*arguments)


def result_with_front(count, n_obj):
    """A result of that many designs, none of which dominates another."""
    result = te.solve(te.get_problem("dtlz2", n_obj=n_obj), generations=0, backend="torch")
    generator = torch.Generator().manual_seed(0)
    points = torch.rand(1, 1, count, n_obj, generator=generator, dtype=torch.float64)
    every = torch.ones(1, 1, count, dtype=torch.bool)
    return replace(
        result,
        x=points[..., :1].expand(-1, -1, -1, result.x.shape[-1]),
        f=points / points.sum(-1, keepdim=True),
        violation=torch.zeros(1, 1, count),
        **dict.fromkeys(("feasible", "nondominated", "in_region"), every),
    )


def flag(page, name):
    return page.get_by_role("slider", name=name)


def field(page, name):
    return page.get_by_role("textbox", name=name)


def enter(page, name, text):
    field(page, name).fill(text)
    field(page, name).press("Enter")


def rows_in_sight(page):
    return page.locator("#table tbody tr:not([hidden], [aria-hidden])")


def downloaded(page, button):
    """The rows of the CSV file that the button of that name gives."""
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return read_csv(download.value.path())


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def point_in(locator, across, down=0.5):
    box = locator.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()
