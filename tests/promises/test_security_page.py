import re
from pathlib import Path

TESTS = Path(__file__).parents[1]


def test_every_test_that_the_security_page_names_exists():
    named = set(re.findall(r"`(test_\w+)`", (TESTS.parent / "docs/security.md").read_text()))
    sources = "\n".join(path.read_text() for path in TESTS.rglob("test_*.py"))

    assert named
    assert named - set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE)) == set()
