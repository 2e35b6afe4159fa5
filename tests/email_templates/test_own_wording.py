"""An operator's own pages, sentences and languages."""

import pytest

from sparekey.core.errors import Problem
from sparekey.mail.renderer import Renderer
from sparekey.settings import Settings


def test_a_page_a_sentence_and_a_right_to_left_language_are_the_operators(install, inbox, tmp_path):
    (tmp_path / "pages/static").mkdir(parents=True)
    (tmp_path / "pages/static/own.css").write_text("p { color: teal }")
    (tmp_path / "pages/resend.html").write_text(
        '{% extends "built-in/resend.html" %}'
        '{% block content %}{{ static["own.css"] }}{{ super() }}{% endblock %}'
    )
    (tmp_path / "de.po").write_text('msgid "Send me a link"\r\nmsgstr "Her damit"\r\n', "utf-8-sig")
    (tmp_path / "ar.po").write_text('msgid "Hello %(username)s,"\nmsgstr "مرحبا %(username)s"\n')
    service = install(smtp_url=inbox.url, templates_dir=tmp_path).start()
    person = service.account()

    german = service.http.get("/resend-activation", headers={"Accept-Language": "de"}).text
    arabic = service.http.post(
        "/forgot-password", data={"username": person.username}, headers={"Accept-Language": "ar-EG"}
    )

    assert all(text in german for text in ("/static/own.css", "Her damit", "E-Mail-Adresse"))
    mail = inbox.wait_for(person.email)
    assert all('lang="ar" dir="rtl"' in html for html in (arabic.text, mail.html))
    assert mail.text.startswith(f"مرحبا {person.username}")


@pytest.mark.parametrize(
    ("name", "text", "told"),
    [
        ("nl.po", 'msgid "Hello %(username)s,"\nmsgstr "Hallo %(naam)s"', "nl.po, line .*a % differs"),
        ("nl.po", "not a catalogue", "is no .po file"),
        ("messages.po", "", "not named for a language"),
        ("pages/forgot.html", "{% if %}", "forgot.html, line 1"),
        ("reset/body.txt", "{{ link }}", "leaves out {{ code }}"),
    ],
)
def test_a_broken_one_stops_start_up(tmp_path, name, text, told):
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    path.write_text(text)

    with pytest.raises(Problem, match=told):
        Renderer(Settings(templates_dir=tmp_path, reset_method="both")).check()
