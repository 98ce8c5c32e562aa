import subprocess
import sys

import kettenring
from tests.support import ROOT


def test_a_fit_with_its_summary_loads_no_plotting_or_modelling_library():
    script = (
        "import sys, kettenring as k; k.mca(k.datasets.wg93()).summary().as_text();"
        "print([name for name in ('matplotlib', 'statsmodels', 'sklearn', 'formulaic')"
        " if name in sys.modules])"
    )
    command = [sys.executable, "-W", "ignore", "-c", script]
    assert subprocess.check_output(command, text=True, cwd=ROOT).strip() == "[]"


def test_every_public_name_loads_and_is_in_the_reference():
    pages = [ROOT / "docs" / name for name in ("interface.md", "members.md")]
    reference = "".join(page.read_text("utf-8") for page in pages)
    for name in set(kettenring.__all__) - {"__version__"}:
        assert getattr(kettenring, name).__doc__
        assert f"::: kettenring.{name}\n" in reference
