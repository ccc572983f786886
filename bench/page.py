"""How soon the pages answer, measured in chromium from an input to the frame that shows its effect.

The explorer is the command itself, with its defaults. Each move types one reservation level into
a finished search. The saved page has as many designs as a page holds.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from browsing import chromium, point_in, result_with_front, visiting  # noqa: E402

# Problems with three objectives, and the range in which the first one's reservation is moved.
PROBLEMS = {"dtlz2": (0.2, 0.9), "dtlz7": (0.1, 0.8), "wfg4": (0.4, 1.8)}
MOVE = """async (level) => {
  const text = (selector) => document.querySelector(selector).textContent;
  const until = async (holds) => {
    do await new Promise(requestAnimationFrame); while (!holds());
    await new Promise(requestAnimationFrame);  // the plots are painted one frame later
    return performance.now() - begun;
  };
  const changes = (selector, was = text(selector)) => () => text(selector) !== was;
  const [shown, evaluated] = [changes("#table"), changes("#activity p:last-child")];
  const field = document.querySelector("input.reservation");
  field.value = level;
  const begun = performance.now();
  field.dispatchEvent(new Event("change"));
  const first = await until(() => shown() && !document.querySelector(".outdated"));
  const over = () => evaluated() && document.querySelector("[data-phase=finished]");
  const again = changes("#table");
  const second = await until(() => (evaluated() && again()) || over());
  return [first, second, await until(over)];
}"""
# Notes the time from each input to the third frame after it: the views, the plots, the screen.
WATCH = """() => {
  for (const type of ["pointermove", "pointerup", "wheel"]) {
    addEventListener(type, (event) => {
      window.delay = new Promise(async (done) => {
        for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
        done(performance.now() - event.timeStamp);
      });
    }, true);
  }
}"""


@contextmanager
def explorer(browser, *arguments, **options):
    """The page of ``torch-eral explore``, once it has found the whole front."""
    command = [sys.executable, "-m", "torch_eral", "explore", *arguments, "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as server:
        try:
            with visiting(browser, server.stdout.readline().split()[-1], **options) as page:
                page.locator("[data-phase=finished]").wait_for()
                yield page
        finally:
            server.terminate()


def row(name, *series):
    cells = (f"{statistics.median(times):,.0f} ({max(times):,.0f})" for times in series)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def steering(browser, moves):
    print("| Median (worst) ms | First designs | Next, newly evaluated | Search finished |")
    print("|---|--:|--:|--:|")
    for name, (low, high) in PROBLEMS.items():
        levels = (low + (high - low) * (0.618 * move % 1) for move in range(moves))
        with explorer(browser, name) as page:
            row(name, *zip(*(page.evaluate(MOVE, f"{v:.3f}") for v in levels), strict=True))


def reading(browser, n_obj, moves, folder):
    path = Path(folder, "designs.html")
    result_with_front(10_000, n_obj).to_html(path)
    with visiting(browser, path.as_uri()) as page:
        page.locator("#count").get_by_text("10,000").wait_for()
        opened = page.evaluate("new Promise(requestAnimationFrame).then(() => performance.now())")
        page.evaluate(WATCH)
        lines, table = page.locator("#parallel .above"), page.locator("#table")

        def hover(turn):
            page.mouse.move(*point_in(lines, 0.2 + 0.3 * turn / moves, 0.3))

        def sort(turn):
            table.locator("th button").nth(turn % 2).click()

        def scroll(_):
            table.hover()
            page.mouse.wheel(0, 3000)

        def select(turn):
            page.mouse.move(*point_in(lines, 0.02, 0.01))
            page.mouse.down()
            page.mouse.move(*point_in(lines, 0.3 + 0.3 * turn / moves, 0.01))
            page.mouse.up()

        series = (
            [act(turn) or page.evaluate("delay") for turn in range(moves)]
            for act in (hover, sort, scroll, select)
        )
        row(f"{n_obj} objectives, {path.stat().st_size / 1e6:.1f} MB", [opened], *series)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=20)
    moves = parser.parse_args().moves
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        steering(browser, moves)
        print("\n| Median (worst) ms, 10,000 designs | Open | Hover | Sort | Scroll | Select |")
        print("|---|--:|--:|--:|--:|--:|")
        for n_obj in (3, 8):
            reading(browser, n_obj, moves, folder)
