from contextlib import closing
from itertools import pairwise

import pytest

from sparekey.core.data_dir import DataDir
from sparekey.core.keys import Keyring, WrongKey
from sparekey.core.times import MINUTE
from sparekey.flows.deliveries import Verdict
from sparekey.flows.outcomes import Changed
from sparekey.operations.startup import prepare
from tests.rig.bench import Bench, on

OLD, NEW = "sample-old-key-" + "0" * 32, "sample-new-key-" + "1" * 32


@on("own")
@pytest.mark.parametrize("kept", [[OLD], []], ids=["old key kept", "old key lost"])
def test_a_new_key_keeps_sessions_mailed_links_and_queued_mail_working(bench, kept):
    bench.restart(secret_key=OLD)
    session = bench.sign_in(bench.account().username).token
    mailed = bench.mailed_token(bench.account())
    bench.ask(bench.account().email)
    (first_try,) = bench.mail(Verdict.DEFERRED)

    bench.restart(secret_key=NEW, old_secret_keys=kept)
    bench.now += MINUTE
    (second_try,) = bench.mail()

    assert (second_try.token == first_try.token) is bool(kept)
    assert bench.confirm(second_try.token) == bench.confirm(mailed) == Changed()
    assert bench.caller(session)


def test_parts_understand_each_other_at_every_step_of_a_rolling_change():
    steps = [Keyring(keys) for keys in ([OLD], [OLD, NEW], [NEW, OLD], [NEW])]

    for earlier, later in pairwise(steps):
        assert later.unseal(earlier.seal(b"a call")) == earlier.unseal(later.seal(b"a call")) == b"a call"
    with pytest.raises(WrongKey, match="SECRET_KEY"):
        steps[-1].unseal(steps[0].seal(b"a call"))


def test_a_new_service_has_no_account_and_no_built_in_key(tmp_path):
    with closing(Bench(tmp_path / "one")) as one, closing(Bench(tmp_path / "other")) as other:
        for each in (one, other):
            prepare(each.services.settings, is_worker=True)

        assert one.services.accounts.count() == 0
        assert (
            len({DataDir(each.services.settings.data_dir).key("admin_api_key") for each in (one, other)}) == 2
        )
        assert one.services.keys.token("a nonce") != other.services.keys.token("a nonce")
