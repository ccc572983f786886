"""The programs in the pages about problems run as they stand."""

import re
from pathlib import Path

import pytest


@pytest.mark.parametrize("page", ["guide.md", "variables.md"])
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert names["optimizer"].result()[0].in_region.any()
