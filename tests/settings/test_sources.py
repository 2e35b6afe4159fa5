"""Where settings come from, and what is said of a wrong one."""

import pytest

from sparekey.core.errors import Problem
from sparekey.settings import load
from sparekey.settings.sources import read_yaml

SECRET = "hunter2"


@pytest.fixture
def read(tmp_path):
    def read(config="", **variables):
        (path := tmp_path / "config.yaml").write_bytes(
            config if isinstance(config, bytes) else config.encode()
        )
        return load(path, {f"SPAREKEY_{name.upper()}": str(text) for name, text in variables.items()})

    return read


def test_the_environment_wins_over_our_section_which_wins_over_potatos_keys(read, tmp_path):
    (file := tmp_path / "key").write_text("from-a-file\n")
    potatos = "admin_api_key: from-potato\n"
    ours = potatos + "sparekey: {admin_api_key: from-our-section}"

    assert read(potatos).admin_api_key == "from-potato"
    assert read(ours).admin_api_key == read(ours, admin_api_key="").admin_api_key == "from-our-section"
    assert read(ours, admin_api_key="from-a-variable").admin_api_key == "from-a-variable"
    assert read(ours, admin_api_key_file=file).admin_api_key == "from-a-file"


def test_a_file_that_is_missing_empty_or_beside_its_variable_is_refused(read, tmp_path):
    (empty := tmp_path / "empty").touch()

    with pytest.raises(Problem, match=r"Cannot read SPAREKEY_SECRET_KEY_FILE .*missing: No such file"):
        read(secret_key_file=tmp_path / "missing")
    with pytest.raises(Problem, match=r"SPAREKEY_SECRET_KEY_FILE names .* which is empty"):
        read(secret_key_file=empty)
    with pytest.raises(Problem, match="not both"):
        read(secret_key_file=empty, secret_key="x" * 16)


def test_a_setting_whose_name_ends_in_file_is_a_path(read, tmp_path):
    (file := tmp_path / "ca.pem").write_text("its content")

    assert read(smtp_ca_file=file).smtp_ca_file == file


def test_values_are_read_as_people_write_them(read):
    chosen = read(
        "sparekey: {admin_api_key: 0123, site_name: 2026-01-05, session_hours: 1.5, smtp_url: }",
        log_level="WARNING",
        registration="open\r",
        block_common_passwords="False",
        base_url="https://example.com/accounts/",
    )

    assert (chosen.admin_api_key, chosen.site_name, chosen.session_hours) == ("0123", "2026-01-05", 1.5)
    assert (chosen.log_level, chosen.registration, chosen.block_common_passwords) == (
        "warning",
        "open",
        False,
    )
    assert (chosen.base_url, chosen.prefix, chosen.relay) == (
        "https://example.com/accounts",
        "/accounts",
        None,
    )


def test_lists_and_pairs_may_be_yaml_json_or_text(read):
    spelled = [
        read("sparekey: {trusted_proxies: [10.0.0.0/8, '::1'], accounts_columns: {id: pk, email: mail}}"),
        read(trusted_proxies='["10.0.0.0/8", "::1"]', accounts_columns='{"id": "pk", "email": "mail"}'),
        read(trusted_proxies="10.0.0.0/8, ::1", accounts_columns="id=pk,email=mail"),
    ]

    for chosen in spelled:
        assert list(map(str, chosen.trusted_proxies)) == ["10.0.0.0/8", "::1/128"]
        assert chosen.accounts_columns == {"id": "pk", "email": "mail"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_is_read(read, encoding):
    assert read("sparekey:\r\n  site_name: Café\r\n".encode(encoding)).site_name == "Café"


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("secret_key", SECRET),
        ("old_secret_keys", SECRET),
        ("old_secret_keys", f"[{SECRET}"),
        ("database_url", f"mysql://app:{SECRET}@localhost/app"),
        ("database_url", f"postgresql://app:{SECRET}/x@localhost/app"),
        ("broker_url", f"amqp://:{SECRET}@localhost"),
        ("smtp_url", f"smtp://app:{SECRET}/x@localhost"),
        ("smtp_url", f"app:{SECRET}@localhost"),
        ("webhook_url", f"https://app:{SECRET}@example.com"),
        ("webhook_secret", f"whsec_{SECRET}-is-not-base64"),
        ("base_url", f"example.com/{SECRET}"),
        ("base_url", f"https://example.com/?{SECRET}"),
        ("mail_from", SECRET),
        ("mail_from", f"a@example.com\nBcc: {SECRET}@example.com"),
        ("min_password_length", "3"),
        ("session_hours", "nan"),
        *[
            (name, SECRET)
            for name in [
                "registration",
                "ip_limit",
                "trusted_proxies",
                "brand_color",
                "logo",
                "smtp_connections",
            ]
        ],
        ("on_after_password_changed", SECRET),
    ],
)
def test_a_wrong_value_is_named_on_one_line_and_never_repeated(read, name, wrong):
    with pytest.raises(Problem, match=rf"\ASPAREKEY_{name.upper()} is wrong: [^\n]+\Z") as raised:
        read(**{name: wrong})

    assert SECRET not in str(raised.value)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("sparekey: {min_password_length: 3}", "is wrong: .* It is `min_password_length` in .*config.yaml"),
        ("sparekey: {smtp_ur: x}", "no setting `smtp_ur`. Did you mean smtp_url?"),
        ("sparekey: {secret_key: '${SAMPLE_SECRET_KEY}'}", "not filled in .* Set SPAREKEY_SECRET_KEY"),
        ("sparekey: [a]", "must be a YAML mapping"),
        ("just text", "must be a YAML mapping"),
        ("sparekey:\n\tsite_name: x", "line 2: not valid YAML"),
        ("sparekey:\n  site_name: a\n  site_name: b", "line 3: .*`site_name` is repeated"),
        ("sparekey: {site_name: a}\nsparekey: {language: de}", "line 2: .*`sparekey` is repeated"),
        (f"admin_api_key: *{SECRET}", "line 1: .*put the value in quotes"),
        (f"admin_api_key: !{SECRET}", "line 1: .*put the value in quotes"),
        (f"admin_api_key: !!bool {SECRET}", "not a YAML file"),
        (b"a: b\nsite: Caf\xe9", "line 2: this is not UTF-8"),
        ("a: \0", "not a YAML file"),
        pytest.param("[" * 2000, "not a YAML file", id="nested"),
        ("sparekey: {webhook_url: 'https://example.com'}", "needs SPAREKEY_WEBHOOK_SECRET too"),
        ("sparekey: {breach_check_required: true}", "needs SPAREKEY_BREACH_CHECK_URL too"),
    ],
)
def test_a_wrong_config_says_where_and_why(read, config, message):
    with pytest.raises(Problem, match=message) as raised:
        read(config)

    assert SECRET not in str(raised.value)


def test_a_misspelled_variable_is_a_warning_and_a_platforms_is_none(read, caplog):
    read(smtp_uri="x", port="tcp://10.0.0.1:80")

    assert caplog.messages == ["SPAREKEY_SMTP_URI is no setting. Did you mean smtp_url?"]


def test_printing_the_settings_shows_no_secret(read):
    chosen = read(admin_api_key=SECRET)

    assert SECRET not in f"{chosen} {chosen!r}"


ALIASES = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("a0: &a0 x\n" + ALIASES, "aliases repeat too much"),
        ("a: &a [*a]", "aliases repeat too much"),
        ("json: {since: 2020-13-45}", "single quotes"),
        ('a: "C:\\Ubadfaced"', "single quotes"),
        ('a: "\\ud800"', "single quotes"),
        ("a:\xa0b\nc: d", "line 1: .*no-break space"),
    ],
    ids=range(6),
)
def test_yaml_that_has_no_end_or_no_meaning_is_refused(tmp_path, text, told):
    (path := tmp_path / "sample.yaml").write_text(text)

    with pytest.raises(Problem, match=told):
        read_yaml(path, "the preset")
