import re

import pytest

from sparekey.core.delivery_kinds import MAILS, DeliveryKind
from sparekey.core.errors import Problem
from sparekey.mail.renderer import SAMPLE_TOKEN, Renderer, sample
from sparekey.settings import Settings, branding
from tests.rig.logo import png


def overriding(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    letters = Renderer(Settings(templates_dir=folder))
    letters.check()
    return letters


@pytest.mark.parametrize("kind", MAILS)
def test_a_mail_is_small_and_keeps_a_name_as_text(kind):
    letter = Renderer(Settings()).render(sample(kind, None)._replace(username="a&b <i>", message="<u>"))

    assert len(letter.html) < 3000
    assert "a&b <i>" in letter.text
    assert "a&amp;b &lt;i&gt;" in letter.html
    assert "<u>" not in letter.html


@pytest.mark.parametrize(
    ("colour", "text"), [("#1f5fd6", "#ffffff"), ("#FD0", "#000000"), ("#777777", "#000000")]
)
def test_text_on_the_brand_colour_is_legible(colour, text):
    assert branding.variables(Settings(brand_color=colour))["on_brand_color"] == text


@pytest.mark.parametrize(
    ("content", "reason"),
    [(b"<svg/>", "PNG, JPEG or GIF"), (png() + bytes(100_000), "over 100 kB")],
    ids=["svg", "big"],
)
def test_a_logo_that_mail_cannot_carry_is_refused_with_the_reason(tmp_path, content, reason):
    (tmp_path / "logo").write_bytes(content)

    with pytest.raises(Problem, match=f"SPAREKEY_LOGO.*{reason}"):
        branding.logo(Settings(logo=tmp_path / "logo"))


def test_an_override_replaces_one_template_and_no_other(tmp_path):
    ours, theirs = Renderer(Settings()), overriding(tmp_path, {"reset/subject.txt": "For {{ username }}\n"})
    reset, invitation = sample(DeliveryKind.RESET, None), sample(DeliveryKind.INVITATION, None)

    assert theirs.render(reset) == ours.render(reset)._replace(subject="For sample-user")
    assert theirs.render(invitation) == ours.render(invitation)


def test_an_overridden_layout_frames_every_mail(tmp_path):
    letters = overriding(tmp_path, {"layout.txt": "{% block content %}{% endblock %}Sample Ltd"})

    assert all(letters.render(sample(kind, None)).text.endswith("Sample Ltd\n") for kind in MAILS)


def test_every_documented_variable_is_in_every_mail(tmp_path, request):
    section = (
        (request.config.rootpath / "docs/branding.md").read_text().split("### Variables")[1].split("\n#")[0]
    )
    names = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|(.*?)\|", section, re.MULTILINE)))
    assert "link" in names

    overriding(tmp_path, {f"{kind}/subject.txt": "".join(f"{{{{ {n} }}}}" for n in names) for kind in MAILS})


def test_what_is_sent_is_what_an_override_previews(tmp_path):
    letters = overriding(
        tmp_path, {"reset/body.txt": "{{ username | upper }} {{ username | length }} {{ link }}"}
    )

    assert b"SAMPLE-USER 11 http" in letters.mail(sample(DeliveryKind.RESET, None), "id", 0).content


@pytest.mark.parametrize(
    ("name", "content", "told"),
    [
        ("reset/body.txt", "{{ link }}\n{% if %}", r"reset/body\.txt, line 2"),
        ("reset/body.txt", "{{ link }} {{ usrname }}", "usrname"),
        ("reset/body.html", "<p>No way in</p>", "leaves out"),
        ("admin_reset/body.txt", "{{ link }}{% if forced %}{{ why }}{% endif %}", "why"),
        ("reset/body.txt", "{{ link }}{% if language == 'ja' %}{{ why }}{% endif %}", "why"),
        ("rest/body.txt", "{{ link }}", "overrides nothing"),
        ("reset/text.txt", "{{ link }}", "overrides nothing"),
        ("reset/body.txt", "Grüße {{ link }}".encode("cp1252"), "UTF-8"),
    ],
)
def test_a_broken_override_is_named(tmp_path, name, content, told):
    with pytest.raises(Problem, match=told):
        overriding(tmp_path, {name: content})


def test_a_broken_override_stops_start_up(install, tmp_path):
    (tmp_path / "layout.html").write_text("{% block content %}")
    service = install(templates_dir=tmp_path)

    done = service.cli("up", "--port", service.port, check=False)

    assert done.returncode
    assert "layout.html, line 1" in done.stderr


def test_preview_writes_every_mail_as_files_that_stand_alone(install, tmp_path):
    (tmp_path / "logo.png").write_bytes(png())

    install(logo=tmp_path / "logo.png").cli("mail", "preview", "--out", tmp_path / "out", "--language", "ja")

    assert {path.stem for path in (tmp_path / "out").glob("*.html")} == {*MAILS, "admin_reset-forced"}
    assert 'src="data:image/png;base64,' in (tmp_path / "out/reset.html").read_text()
    assert (tmp_path / "out/reset.txt").read_text().startswith("Subject: Sparekey のパスワード再設定\n")


def test_preview_prints_one_mail_or_names_those_there_are(install):
    service = install(site_name="Sample app")
    service.env["PYTHONIOENCODING"] = "ascii"

    printed = service.cli("mail", "preview", "invitation", "--language", "ja").stdout

    assert re.findall("Subject: (.*)", printed) == ["Sample app への招待"]
    assert "invitation" in service.cli("mail", "preview", "invite", check=False).stderr


def test_a_test_mail_goes_to_the_relay_and_its_refusal_is_shown(install, own_inbox):
    service = install(smtp_url=own_inbox.url)
    own_inbox.replies["nobody@example.com"] = ["550 No such mailbox"]

    service.cli("mail", "test", "sample@example.com")
    refused = service.cli("mail", "test", "nobody@example.com", check=False)
    own_inbox.stop()
    down = service.cli("mail", "test", "sample@example.com", check=False)

    assert SAMPLE_TOKEN in own_inbox.wait_for("sample@example.com").text
    assert refused.returncode == down.returncode == 1
    assert "550 No such mailbox" in refused.stderr
    assert str(own_inbox.port) in down.stderr
