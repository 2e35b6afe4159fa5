"""A rename in the code changes no name that older shims, workers, databases or API clients rely on."""

from pathlib import Path

from sparekey.core.values import Value
from tests.releases.names import classes, names


def test_every_name_of_the_last_release_still_stands():
    released = Path(__file__).with_name("names.txt").read_text().splitlines()

    assert len(released) > 200
    assert set(released) - set(names()) == set()


def test_each_value_that_crosses_the_broker_has_a_tag_of_its_own():
    tags = [each.__struct_config__.tag for each in classes() if issubclass(each, Value)]

    assert len(tags) == len(set(tags))
