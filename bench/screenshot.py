"""Takes the README's picture of the explorer: docs/images/explorer.png."""

from page import ROOT, chromium, explorer

LEVELS = {
    "safety factor: reservation": "1.3",
    "mass (g): reservation": "320",
    "travel (mm): reservation": "20",
    "mass (g): aspiration": "60",
    "travel (mm): aspiration": "90",
    "safety factor: aspiration": "3.5",
}


def take_picture(browser):
    problem = "examples/constrained_design.py:problem"
    with explorer(browser, problem, size=(1366, 900)) as page:
        for name, level in LEVELS.items():
            field = page.get_by_role("textbox", name=name)
            field.fill(level)
            field.blur()
            page.locator("#command").get_by_text(level).wait_for()
            page.locator("#verdict:not(.outdated) [data-phase=finished]").wait_for()
        for row in (9, 10):  # one of the heaviest designs, then one of the lightest
            page.locator("#table thead").get_by_role("button", name="mass (g)").click()
            page.wait_for_timeout(200)
            page.locator("#table .pin button").nth(row).click()
        page.evaluate("scrollTo(0, 0)")
        page.mouse.move(0, 0)
        page.wait_for_timeout(500)
        page.screenshot(path=ROOT / "docs/images/explorer.png")


if __name__ == "__main__":
    with chromium() as browser:
        take_picture(browser)
