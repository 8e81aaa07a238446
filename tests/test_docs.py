"""The examples in the manual run, and the README shows their real output."""

import re
import runpy
from pathlib import Path

import pytest

import ordmod

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/course/*.md"))]
    if "```python" in page.read_text()
]


# Whether short chains pass their checks can hang on rounding.
@pytest.mark.filterwarnings(
    "ignore:.*(R-hat|divergence|effective draws|judges. did not converge):ordmod.OrdmodWarning"
)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    text = page.read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    # The site's build runs the long chains.
    exec(code.replace("draws=2000", "draws=100, tune=100"), {})
    printed = capsys.readouterr().out
    for shown in re.findall(r"```text\n(.*?)```", text, re.DOTALL):
        assert shown in printed


def test_insomnia_example(capsys):
    """Agresti & Natarajan (2001), Table 2: the interaction is 0.708 (0.244), with the opposite sign."""
    runpy.run_path(str(ROOT / "docs/examples/insomnia.py"))
    printed = re.search(r"treat:occasion +(\S+) +(\S+)", capsys.readouterr().out).groups()
    assert [round(float(value), 3) for value in printed] == [-0.708, 0.244]


def test_efficiency_example(capsys):
    """The slopes in Tables 2.2 and 2.3 of Fu (2000). The second has them exchanged, and 0.88 for 0.89."""
    runpy.run_path(str(ROOT / "docs/examples/efficiency.py"))
    printed = re.findall(r"levels: (\S+ \S+)", capsys.readouterr().out)
    assert printed == ["0.97 0.99", "0.93 0.96", "0.92 0.95", "0.98 0.99", "0.89 0.96", "0.79 0.92"]


def test_the_reference_lists_every_public_name():
    listed = set((ROOT / "docs/reference.md").read_text().split())
    names = {*ordmod.__all__, *(f"datasets.{name}" for name in ordmod.datasets.__all__)}
    assert names - listed == {"__version__", "datasets"}
