"""Recovery addresses and codes on the bench, as a person would set them up."""

from sparekey.broker.requests import RequestType
from sparekey.flows import change_address
from sparekey.flows.outcomes import Changed, Done
from sparekey.flows.recovery import addresses, codes
from tests.rig.service import PASSWORD

TURNED_ON = {"recovery_addresses": True, "recovery_codes": True, "resets_per_hour": 1000}


def caller(bench, name, password=PASSWORD):
    return bench.caller(bench.sign_in(name, password).token)


def tokens_by_address(bench):
    """By address, the token of each mail that is due. A mail without a link gives None."""
    return {message.delivery.address: message.token for message in bench.mail()}


def enrol(bench, name, address, password=PASSWORD):
    """Adds a recovery address, and returns the take-back tokens by the address that got each."""
    bench.now += 1
    asked = bench.run(
        change_address.request_recovery_address, caller(bench, name, password), address, password
    )
    assert asked == Done()
    assert bench.run(change_address.confirm_recovery_address, tokens_by_address(bench)[address]) == Changed()
    return tokens_by_address(bench)


def make_code(bench, name, password=PASSWORD):
    return bench.run(codes.make_recovery_code, caller(bench, name, password), password).code


def ask(bench, typed):
    """Asks for a link as the page does, and returns the tokens by address."""
    bench.now += 61
    bench.ask(typed, RequestType.RESET_BY_NAME)
    return tokens_by_address(bench)


def address_of(bench, name):
    kept, _ = addresses.ways_back(bench.services, bench.services.accounts.by_name(name))
    return kept and kept.address
