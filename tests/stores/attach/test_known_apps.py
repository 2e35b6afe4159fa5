from sparekey.stores import presets
from tests.stores.attach import known_apps


def test_the_table_of_known_apps_is_what_the_presets_say():
    page = known_apps.PAGE.read_text()

    assert page == known_apps.page(), "Run: python -m tests.stores.attach.known_apps"
    assert [name for name in presets.names() if f"`{name}`" not in page] == []
    assert [name for name in presets.names() if not presets.load(name).checked] == ["custom"]
