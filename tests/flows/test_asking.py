from sparekey.broker.requests import Request, RequestType
from sparekey.core.times import HOUR
from sparekey.flows.outcomes import Changed
from sparekey.flows.requests import take_requests
from tests.rig.bench import ORIGIN, on


@on("own", "postgres")
def test_an_account_gets_one_mail_a_minute_and_five_an_hour(bench):
    account, start, mailed = bench.account(), bench.now, {}

    for second in [*range(0, 600, 25), HOUR + 1]:
        bench.now = start + second
        bench.ask(account.email)
        if token := bench.tokens().get(account.username):
            mailed[second] = token

    assert list(mailed) == [0, 75, 150, 225, 300, HOUR + 1]
    assert bench.confirm(mailed[HOUR + 1]) == Changed()


@on("own")
def test_a_request_that_is_taken_twice_is_mailed_once_even_with_no_cooldown(bench):
    bench.restart(reset_cooldown_seconds=0)
    request = Request(RequestType.RESET, bench.account().email, None, bench.now, ORIGIN)

    for _ in range(2):
        take_requests(bench.services, [request])
        bench.now += 30

    assert bench.rows("outbox") == 1


@on("own")
def test_nobody_diverts_a_request_by_taking_an_address_as_their_name(bench):
    owner = bench.account()
    bench.account(owner.email)

    bench.ask(owner.email, RequestType.RESET_BY_NAME)

    assert [message.delivery.address for message in bench.mail()] == [owner.email]
