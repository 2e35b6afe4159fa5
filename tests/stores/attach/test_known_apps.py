from sparekey.stores import presets
from tests.stores.attach import known_apps


def test_the_tables_of_known_apps_are_what_the_presets_say():
    page = known_apps.PAGE.read_text()

    assert page == known_apps.page(), "Run: python -m tests.stores.attach.known_apps"
    assert [name for name in presets.names() if f"`{name}`" not in page] == []
    assert [app for app, ways in known_apps.checks().items() if not all(ways.values())] == []
