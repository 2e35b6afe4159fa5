import re
from functools import cache
from pathlib import Path

import polib
import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.frontend import parse_mapping_cfg

from sparekey.core.delivery_kinds import MAILS
from sparekey.core.languages import LANGUAGES, Catalogues
from sparekey.mail.renderer import Renderer, sample
from sparekey.settings import Settings
from tests.rig.service import NEW_PASSWORD

ROOT = Path(__file__).parents[2]
TRANSLATED = [language for language in LANGUAGES if language != "en"]


@cache
def messages():
    with (ROOT / "babel.cfg").open() as file:
        methods, options = parse_mapping_cfg(file)
    return {message for _, _, message, *_ in extract_from_dir(ROOT, methods, options)}


def catalogue(language):
    return polib.pofile(ROOT / "email_templates" / "locale" / f"{language}.po")


@pytest.mark.parametrize("language", TRANSLATED)
def test_a_catalogue_translates_every_message_and_no_other(language):
    assert {entry.msgid for entry in catalogue(language) if entry.translated()} == messages()


@pytest.mark.parametrize("language", TRANSLATED)
def test_a_translation_keeps_its_placeholders_and_adds_no_markup(language):
    def marks(text):
        return sorted(re.findall(r'%(?:\(\w+\)s)?|[<>&"]', text))  # a translation is not escaped

    assert [entry.msgid for entry in catalogue(language) if marks(entry.msgid) != marks(entry.msgstr)] == []


@pytest.mark.parametrize("language", TRANSLATED)
def test_no_line_of_a_mail_is_left_in_english(language):
    letters = Renderer(Settings(support_address="help@example.com"))
    for kind in MAILS:
        ours, english = (
            letters.render(sample(kind, each)._replace(reminder=True)) for each in (language, "en")
        )
        shared = set(ours.text.splitlines()) & set(english.text.splitlines())

        assert ours.subject != english.subject
        assert [line for line in shared if " " in line.strip()] == []
        assert f'<html lang="{language}"' in ours.html


@pytest.mark.parametrize(
    ("header", "language"),
    [
        ("pt-BR,pt;q=0.9,en;q=0.8", "pt"),
        ("nl, en;q=0.5, DE-at ; q=0.7", "de"),
        ("ja;q=0, fr;q=0.1", "fr"),
        ("de;q=high, es", "es"),
        ("nl, *;q=0.5", None),
        (";;,,", None),
    ],
)
def test_the_best_language_that_we_have_is_chosen(header, language):
    assert Catalogues(None).preferred(header) == language


@pytest.mark.parametrize(
    ("asked", "accounts", "spoken"), [("ja", "de", "ja"), ("nl", "de", "de"), ("nl", None, "en")]
)
def test_the_request_then_the_account_then_the_setting_decide(service, inbox, asked, accounts, spoken):
    person, browser = service.account(language=accounts), service.browser(headers={"Accept-Language": asked})

    browser.post("/forgot-password", data={"username": person.username})
    mail = inbox.wait_for(person.email)
    pages = [
        browser.get(mail.link),
        browser.post(mail.link, data={"password": "a", "confirm_password": "b"}),
        browser.post(mail.link, data={"password": NEW_PASSWORD, "confirm_password": NEW_PASSWORD}),
    ]
    browser.post("/login", data={"username": person.username, "password": NEW_PASSWORD})
    pages.append(browser.get("/settings"))
    notice = inbox.wait_for(person.email)

    assert [page.status_code for page in pages] == [200, 400, 200, 200]
    assert {re.search('<html lang="(.*?)"', page.text)[1] for page in pages} == {spoken}
    assert mail.message["Content-Language"] == notice.message["Content-Language"] == spoken


def test_asking_for_a_link_does_not_reveal_the_accounts_language(service):
    known, unknown = (
        service.http.post("/forgot-password", data={"username": name})
        for name in (service.account(language="ja").username, "sample-nobody")
    )

    assert known.content == unknown.content


def test_an_admins_language_is_not_the_recipients(service, inbox):
    person = service.account(language="es")

    service.admin.post(
        f"/api/admin/users/{person.username}/reset-password", headers={"Accept-Language": "de"}
    )

    assert inbox.wait_for(person.email).subject == "Elige una contraseña nueva para Sparekey"


def test_a_refusal_is_translated_on_a_page_and_not_in_json(service):
    token, german = service.make_token(service.account().username), {"Accept-Language": "de"}

    page = service.http.post(
        f"/reset/{token}", data={"password": "a", "confirm_password": "a"}, headers=german
    )
    answer = service.http.post(
        "/password/reset-confirm", json={"token": token, "new_password": "a"}, headers=german
    )

    assert "Das Passwort muss mindestens 8 Zeichen lang sein." in page.text
    assert answer.json()["detail"][0]["msg"] == "The password must have at least 8 characters."
