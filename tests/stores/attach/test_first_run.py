"""From `attach` to a reset in which people see their app's name, and are led back to its login."""

import bcrypt
import pytest
import yaml

from sparekey.core.errors import Problem
from sparekey.operations.doctor import examine
from tests.rig.attaching import Store
from tests.rig.panel import Page
from tests.rig.processes import Terminal
from tests.rig.service import PASSWORD

APP = """
    CREATE TABLE users (id integer PRIMARY KEY, email text, password text);
    CREATE TABLE sessions (user_id integer, token text, place text);
    INSERT INTO users VALUES (1, :address, :stored)
"""
SIGN_IN = "https://app.example.com/login"


def app_in(folder, address):
    return Store(
        folder, APP, address=address, stored=bcrypt.hashpw(PASSWORD.encode(), bcrypt.gensalt(4)).decode()
    )


def test_at_a_terminal_it_asks_for_what_a_good_first_reset_needs(install, inbox):
    service = install()
    store = app_in(service.folder, "first-run@example.com")
    dialogue = [
        ("An account whose password you know: ", "first-run@example.com"),
        ("The present password of first-run@example.com: ", PASSWORD),
        ("for good? [y/N] ", ""),
        ("as its users know it [skip]: ", "Sample App"),
        ("sign-in page [skip]: ", "not an address"),
        ("SIGN_IN_URL is wrong", SIGN_IN),
        ("587 [skip]: ", inbox.url),
        ("comes from [skip]: ", "no-reply@example.com"),
        ("Send a test mail to [skip]: ", "operator@example.com"),
        ("Write sparekey.yaml? [Y/n] ", ""),
    ]

    with Terminal(service, "attach", "app.db") as terminal:
        for question, answer in dialogue:
            terminal.wait_for(question)
            terminal.type(f"{answer}\n")
        terminal.wait_for("Now run:")
        screen = terminal.screen

    written = yaml.safe_load(store.config.read_text())["sparekey"]
    assert [written[name] for name in ("site_name", "sign_in_url", "smtp_url")] == [
        "Sample App",
        SIGN_IN,
        inbox.url,
    ]
    assert written["accounts_preset"]["sign_out"] == []
    assert "your Sample App account" in inbox.wait_for("operator@example.com").text
    assert PASSWORD not in screen


def test_doctor_warns_until_the_flags_have_given_the_name_and_the_sign_in_page(tmp_path):
    def warned():
        return [each.status for each in examine(store.settings) if each.check == "app"]

    (store := app_in(tmp_path, "ada@example.com")).attach("--prove", "ada@example.com", password=PASSWORD)
    assert warned() == ["warning", "warning"]

    with pytest.raises(Problem, match="SIGN_IN_URL"):
        store.attach("--yes", "--sign-in-url", "javascript:alert(1)")
    flags = "--yes", "--site-name", "Sample App", "--sign-in-url", SIGN_IN
    store.attach("--prove", "ada@example.com", *flags, password=PASSWORD)

    assert (warned(), store.settings.site_name) == ([], "Sample App")


@pytest.mark.parametrize("flags", [(), ("--sign-in-url", SIGN_IN)], ids=["unknown", "known"])
def test_pages_lead_to_the_apps_login_or_to_none(install, inbox, flags):
    service, address = (
        install(smtp_url=inbox.url, reset_cooldown_seconds=0),
        f"onward{len(flags)}@example.com",
    )
    app_in(service.folder, address)
    service.cli("attach", "app.db", "--prove", address, *flags, input=PASSWORD)
    service.start("--config", "sparekey.yaml")

    service.request_reset(address, redirect_to="/welcome")
    done = service.choose_password(inbox.wait_for(address).link)

    links = [Page(each).attributes("a", "href") for each in (service.http.get("/forgot-password"), done)]
    onward = [[link for link in each if link.endswith(("login", "welcome"))] for each in links]
    assert onward == ([[SIGN_IN], ["https://app.example.com/welcome"]] if flags else [[], []])
    assert "may stay so" in service.confirm(service.make_token(address), PASSWORD).json()["warning"]


def test_the_panel_warns_of_a_scheme_that_fits_no_stored_hash(install):
    service = install()
    columns = "id=id,username=email,email=email,password_hash=password"
    url = app_in(service.folder, "ada@example.com").url
    service.set(
        accounts_url=url,
        accounts_kind="custom",
        accounts_table="users",
        accounts_columns=columns,
        accounts_hash_scheme="argon2id",
    )

    assert "A new password may not work in the app." in service.start().admin.get("/admin").text
