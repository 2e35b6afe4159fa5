"""Real Gitea, Synapse and Zabbix, reset through their APIs while they run. Their own login is the judge."""

from contextlib import closing

import pytest

from sparekey.core.values import Refused
from sparekey.flows.admin_resets import make_link
from sparekey.flows.reset_password import confirm_reset
from sparekey.stores.protocol import Depth
from tests.rig.apps import ORIGIN, services_in
from tests.rig.attaching import Store
from tests.rig.gitea import PAGE_SIZE, GiteaWithAdmin
from tests.rig.judging import NEW, credentials, judge, judge_on_its_database, new_account, reset
from tests.rig.service import PASSWORD
from tests.rig.synapse import Synapse
from tests.rig.zabbix import DISABLED, Zabbix

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]  # The first run installs the apps.


@pytest.fixture(scope="module")
def gitea(tmp_path_factory):
    with GiteaWithAdmin(tmp_path_factory.mktemp("app")) as app:
        yield app


@pytest.fixture(scope="module")
def synapse(tmp_path_factory):
    with Synapse(tmp_path_factory.mktemp("app")) as app:
        yield app


@pytest.fixture(scope="module")
def zabbix(tmp_path_factory, postgres):
    with Zabbix(tmp_path_factory.mktemp("app"), postgres) as app:
        yield app


@pytest.fixture
def opened(request, tmp_path):
    """Opens Sparekey's services in this process, on the app of that name."""

    def open_on(kind, *, by_token=True, **changes):
        app = request.getfixturevalue(kind)
        chosen = {"accounts_url": app.url, "accounts_kind": kind} | credentials(app, by_token=by_token)
        return closing(services_in(tmp_path, **chosen | changes))

    return open_on


def test_gitea_takes_a_reset(gitea, install, inbox):
    judge(gitea, install(smtp_url=inbox.url), inbox, title="Gitea", ends_sessions=False)


def test_synapse_takes_a_reset_and_refuses_a_token_that_was_just_in_use(synapse, install, inbox):
    judge(synapse, install(smtp_url=inbox.url), inbox, title="Synapse", ends_sessions=True)


def test_zabbix_takes_a_reset_by_a_recovery_address(zabbix, install, inbox):
    ends, service = zabbix.version >= (7,), install(smtp_url=inbox.url)
    judge(zabbix, service, inbox, title="Zabbix", ends_sessions=ends, has_addresses=False)


def test_zabbix_takes_a_reset_on_its_database(zabbix, tmp_path):
    judge_on_its_database(zabbix, tmp_path, title="Zabbix", ends_sessions=True)


@pytest.mark.parametrize("kind", ["gitea", "synapse", "zabbix"])
def test_an_admins_password_serves_in_place_of_a_token_and_leaves_no_session(kind, request, opened):
    app = request.getfixturevalue(kind)
    name, _ = new_account(app)
    count_sessions = getattr(app, "sessions", lambda _: None)
    before = count_sessions(app.admin)

    with opened(kind, by_token=False) as services:
        reset(services, name)

    assert app.sign_in(name, NEW)
    assert count_sessions(app.admin) == before


@pytest.mark.parametrize("kind", ["gitea", "synapse", "zabbix"])
def test_a_token_that_the_app_does_not_take_is_an_outage_that_names_it(kind, opened):
    with opened(kind, accounts_token="0" * 64) as services:
        [found] = services.accounts.diagnose(Depth.SETUP)

    assert (found.status, "does not take ACCOUNTS_TOKEN" in found.detail) == ("failed", True)


@pytest.mark.parametrize(
    ("kind", "password", "words"),
    [
        ("gitea", "quiet-owl-paper", "at least 16 characters"),
        ("zabbix", "Sample-river-lamp", "must not contain user's name"),
    ],
    ids=["gitea", "zabbix"],
)
def test_a_refusal_comes_in_the_apps_words_and_the_link_stays_good(kind, password, words, request, opened):
    app = request.getfixturevalue(kind)
    name, _ = new_account(app)

    with opened(kind) as services:
        token = make_link(services, ORIGIN, name).token
        refused = confirm_reset(services, ORIGIN, token, password)
        assert app.sign_in(name, PASSWORD)
        confirm_reset(services, ORIGIN, token, NEW)

    assert isinstance(refused, Refused)
    assert (words in refused.message, "passwd" in refused.message) == (True, False)
    assert app.sign_in(name, NEW)


def test_giteas_second_factor_is_no_failure_and_lets_no_wrong_password_pass(gitea, opened):
    name, _ = new_account(gitea)
    gitea.add_second_factor(gitea.sign_in(name, PASSWORD))

    with opened("gitea") as services:
        reset(services, name)
        store = services.accounts
        verdicts = [store.check_password(store.by_name(name), each) for each in (NEW, PASSWORD)]

    assert verdicts == [True, False]
    assert gitea.asks_for_second_factor(name, NEW)


def test_an_access_token_does_not_pass_for_a_password_at_gitea(gitea, opened):
    with opened("gitea") as services:
        admin = services.accounts.by_name(gitea.admin)

        assert services.accounts.check_password(admin, gitea.admin_password)
        assert not services.accounts.check_password(admin, gitea.make_token("read:user"))


def test_gitea_does_not_ask_for_yet_another_password(gitea, opened):
    account = {"username": "invited", "email": "invited@example.com", "password": PASSWORD}
    gitea.api.post("/api/v1/admin/users", json=account | {"must_change_password": True}).raise_for_status()
    before = gitea.stored("invited")

    with opened("gitea") as services:
        assert services.accounts.check_password(services.accounts.by_name("invited"), PASSWORD)
        reset(services, "invited")

    assert gitea.stored("invited") == before | {"login_name": "invited"}
    assert gitea.sign_in("invited", NEW)


def test_gitea_lists_more_accounts_than_fit_on_a_page(gitea, opened):
    names = {new_account(gitea)[0] for _ in range(2 * PAGE_SIZE + 1)}

    with opened("gitea") as services:
        assert names < {account.username for account in services.accounts.walk()}


def test_accounts_that_the_app_has_shut_or_handed_to_sso_are_known_as_such(gitea, synapse, zabbix, opened):
    banned, locked, by_sso = (new_account(app)[0] for app in (gitea, synapse, synapse))
    gitea.change(banned, prohibit_login=True)
    synapse.change(locked, locked=True)
    synapse.change(by_sso, external_ids=[{"auth_provider": "oidc", "external_id": "sample"}])
    disabled = zabbix.add("disabled", "disabled@example.com", PASSWORD, DISABLED)

    for kind, name in (("gitea", banned), ("synapse", locked), ("zabbix", disabled)):
        with opened(kind) as services:
            assert not services.accounts.by_name(name).active
    with opened("synapse") as services:
        assert services.accounts.by_name(by_sso).sso_only


def test_synapse_finds_an_account_by_each_address_that_it_has_now(synapse, opened):
    with opened("synapse") as services:
        name, first = new_account(synapse)
        assert [each.username for each in services.accounts.by_address(first)] == [name]

        later = [f"{word}-{first}" for word in ("home", "work")]
        synapse.change(name, threepids=[{"medium": "email", "address": each} for each in later])

        found = [len(services.accounts.by_address(each)) for each in (*later, first)]
    assert found == [1, 1, 0]


def test_resets_go_on_beyond_synapses_default_limit_on_sign_ins(tmp_path):
    with Synapse(tmp_path, rc_login={}) as app:
        names = [new_account(app)[0] for _ in range(7)]
        sessions = [app.sign_in(name, PASSWORD) for name in names[-2:]]
        chosen = {"accounts_url": app.url, "accounts_kind": "synapse", "accounts_token": app.token}

        with closing(services_in(tmp_path, **chosen)) as services:
            for name in names:
                reset(services, name)

        assert not any(map(app.is_signed_in, sessions))
        with pytest.raises(AssertionError, match="M_LIMIT_EXCEEDED"):
            app.sign_in(names[0], NEW)


def test_zabbixs_second_factor_is_no_failure(zabbix, opened):
    if zabbix.version < (7,):
        pytest.skip("Zabbix has second factors from 7.0 on.")
    name = zabbix.add("two-factors", "two@example.com", PASSWORD, zabbix.add_group_with_a_second_factor())

    with opened("zabbix") as services:
        reset(services, name)
        store = services.accounts
        verdicts = [store.check_password(store.by_name(name), each) for each in (NEW, PASSWORD)]

    assert verdicts == [True, False]
    assert zabbix.sessions(name) == 0


def test_a_reset_lifts_zabbixs_lock_for_wrong_passwords(zabbix, opened):
    name, _ = new_account(zabbix)
    for number in range(5):
        zabbix.sign_in(name, f"wrong-password-{number}")
    assert not zabbix.sign_in(name, PASSWORD)

    with opened("zabbix") as services:
        reset(services, name)

    assert zabbix.sign_in(name, NEW)


@pytest.mark.parametrize("borrowed", [True, False], ids=["borrowing", "alone"])
def test_on_synapses_database_only_a_borrowed_sign_out_ends_a_token_in_use(synapse, tmp_path, borrowed):
    (ada, address), (bob, _) = new_account(synapse), new_account(synapse)
    session, other = synapse.sign_in(ada, PASSWORD), synapse.sign_in(bob, PASSWORD)
    store, preset = Store(tmp_path, ""), tmp_path / "preset.yaml"
    store.set(accounts_token=synapse.token)
    preset.write_text(f"api: {{url: '{synapse.url}', borrow: [check, sign_out]}}")
    options = ("--kind", "synapse", "--preset", str(preset)) if borrowed else ()

    store.attach("--prove", ada, *options, password=PASSWORD, url=synapse.database)
    assert synapse.is_signed_in(session)
    store.reset(NEW, address)

    assert synapse.is_signed_in(session) == (not borrowed)
    assert synapse.sessions(ada) == (0 if borrowed else 1)
    assert (bool(synapse.sign_in(ada, NEW)), bool(synapse.sign_in(ada, PASSWORD))) == (True, False)
    assert synapse.is_signed_in(other)
    with store.locked_out(bob):
        assert (synapse.is_signed_in(other), synapse.sign_in(bob, PASSWORD)) == (not borrowed, None)
    assert synapse.sign_in(bob, PASSWORD)
