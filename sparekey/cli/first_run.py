"""The questions with which `attach` ends: the app's name, its sign-in page, and the relay."""

import os
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlsplit

from sparekey import settings
from sparekey.cli import mail, options
from sparekey.core.errors import Problem

Answers = dict[str, str]  # By the name of the setting.


def checked(given: Mapping[str, str | None]) -> Answers:
    """Returns those of the settings that were given, or raises a Problem if one is wrong."""
    answers = {name: options.text(text, name).strip() for name, text in given.items() if text}
    _settings(answers)
    return answers


def completed(answers: Answers, earlier: Mapping[str, Any], app_name: str | None, *, asks: bool) -> Answers:
    """Returns the settings to write. At a terminal it asks for those that nothing has set yet."""
    answers, in_environment = dict(answers), {name.removeprefix("SPAREKEY_").lower() for name in os.environ}
    known = {*answers, *earlier, *(name.removesuffix("_file") for name in in_environment)}
    questions = {
        "site_name": ("The app's name, as its users know it", app_name),
        "sign_in_url": ("The address of its sign-in page", None),
        "smtp_url": ("The mail relay, such as smtp://user@mail.example.com:587", None),
        "mail_from": ("The address that mail comes from", None),
    }
    print(end="\n" * asks)
    for name, (question, default) in questions.items():
        is_open = name not in known and (name != "mail_from" or "smtp_url" in {*known, *answers})
        if is_open and (answer := _ask(name, question, default) if asks else default):
            answers[name] = answer
    if asks and "smtp_url" in {*known, *answers}:
        _offer_a_test_mail({name: str(earlier[name]) for name in questions if name in earlier} | answers)
    if urlsplit(answers.get("smtp_url", "")).username:  # It needs a password, and the config holds no secret.
        del answers["smtp_url"]
    return answers


def says_yes(question: str, *, default: bool) -> bool:
    answer = (options.read_line(f"{question} [{'Y/n' if default else 'y/N'}] ") or "").strip().lower()
    return answer in ("y", "yes") if answer else default


def listed(words: list[str]) -> str:
    """Joins words as a sentence does: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _ask(name: str, question: str, default: str | None) -> str | None:
    """Asks until the answer is a valid setting, or blank."""
    while answer := (options.read_line(f"{question} [{default or 'skip'}]: ") or "").strip():
        try:
            return checked({name: _with_password(answer) if name == "smtp_url" else answer})[name]
        except Problem as problem:
            print(problem)
    return default


def _with_password(relay: str) -> str:
    """Returns a relay's URL with its password, which is asked for apart to keep it off the screen."""
    start, at, host = relay.rpartition("@")
    if not at or ":" in start.partition("://")[2]:
        return relay
    password = options.read_line("Its password, for a test mail only: ", hidden=True) or ""
    return f"{start}:{quote(password, safe='')}@{host}"


def _offer_a_test_mail(answers: Answers) -> None:
    """Sends a sample mail if the operator wants one. A failure is shown, and the config is still written."""
    while address := (options.read_line("Send a test mail to [skip]: ") or "").strip():
        try:
            mail.send_sample_by(_settings(answers, os.environ), address)
            return
        except Problem as problem:
            print(problem)


def _settings(answers: Answers, environ: Mapping[str, str] = {}) -> settings.Settings:
    kept = {
        name: text
        for name, text in environ.items()
        if not name.startswith(("SPAREKEY_ACCOUNTS", "SPAREKEY_CONFIG"))
    }
    return settings.load(environ=kept | {f"SPAREKEY_{name.upper()}": text for name, text in answers.items()})
