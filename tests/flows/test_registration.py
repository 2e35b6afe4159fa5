"""A stranger may register with anyone's address, and must gain nothing by it."""

from sparekey.core.times import HOUR
from sparekey.flows import reset_password
from sparekey.flows.outcomes import BadLink, Changed, Done
from sparekey.flows.registration import NAME_TAKEN, register
from tests.rig.bench import on
from tests.rig.service import NEW_PASSWORD, PASSWORD

ADDRESS, STRANGERS = "owner@example.com", "a-strangers-password"


def sign_up(bench, name, password):
    """The token that is mailed, if any."""
    assert bench.run(register, name, ADDRESS, password) == Done()
    return bench.tokens().get(name)


def activate(bench, token):
    """With the token alone, as CRUDAuth's clients do."""
    return bench.run(reset_password.confirm_activation, token, None)


def test_a_strangers_registration_does_not_block_the_owners(bench):
    strangers_token = sign_up(bench, "stranger", STRANGERS)
    assert not bench.signs_in("stranger", STRANGERS)

    assert activate(bench, sign_up(bench, "owner", PASSWORD)) == Changed()

    assert bench.sign_in(ADDRESS).username == "owner"
    assert activate(bench, strangers_token) == BadLink()
    assert not bench.signs_in("stranger", STRANGERS)
    assert bench.run(register, "stranger", "other@example.com", STRANGERS) == NAME_TAKEN


def test_a_strangers_password_does_not_survive_the_owners_use_of_the_older_link(bench):
    strangers_token = sign_up(bench, "stranger", STRANGERS)
    sign_up(bench, "owner", PASSWORD)

    activate(bench, strangers_token)

    assert not bench.signs_in("stranger", STRANGERS)


def test_a_reset_takes_the_account_from_the_stranger(bench):
    strangers_token = sign_up(bench, "stranger", STRANGERS)

    bench.ask(ADDRESS)
    assert bench.confirm(bench.tokens()["stranger"]) == Changed()

    assert bench.signs_in(ADDRESS, NEW_PASSWORD)
    assert not bench.signs_in("stranger", STRANGERS)
    assert activate(bench, strangers_token) == BadLink()


def test_registrations_cannot_flood_a_mailbox_and_a_dropped_one_still_stops_the_passwords(bench):
    tokens = [sign_up(bench, f"stranger-{n}", STRANGERS) for n in range(5)]

    assert all(tokens)
    assert sign_up(bench, "owner", PASSWORD) is None
    assert activate(bench, tokens[-1]) == Changed()
    assert not bench.signs_in(ADDRESS, STRANGERS)


@on("own", "crudauth")
def test_the_owner_can_register_once_the_flood_is_an_hour_old(bench):
    for n in range(7):
        sign_up(bench, f"stranger-{n}", STRANGERS)
    bench.now += HOUR

    assert activate(bench, sign_up(bench, "owner", PASSWORD)) == Changed()


@on("own")
def test_a_token_alone_keeps_the_password_of_the_newest_registration(bench):
    assert activate(bench, sign_up(bench, "anyone", PASSWORD)) == Changed()

    assert bench.signs_in("anyone")


@on("own")
def test_a_taken_address_costs_the_same_hash_as_a_free_one(bench):
    taken = bench.account().email
    bench.hashes()

    for name, address in (("first", taken), ("second", ADDRESS)):
        assert (bench.run(register, name, address, PASSWORD), bench.hashes()) == (Done(), 1)


@on("django")
def test_a_name_that_the_app_refuses_does_not_tell_that_the_address_was_free(bench):
    taken = bench.account().email
    bench.in_app("CREATE TRIGGER picky BEFORE INSERT ON auth_user BEGIN SELECT RAISE(ABORT, 'too long'); END")

    for name, address in (("first", taken), ("second", ADDRESS)):
        assert [bench.run(register, name, address, PASSWORD) for _ in range(2)] == [Done(), NAME_TAKEN]
