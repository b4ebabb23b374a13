"""The tree stays easy to find one's way in. import-linter checks the imports."""

from collections import Counter

from tests.support.manual import ROOT


def test_no_folder_holds_more_than_16_modules():
    modules = Counter(path.parent for path in (ROOT / "src").rglob("[!_]*.py"))
    assert {folder: count for folder, count in modules.items() if count > 16} == {}
