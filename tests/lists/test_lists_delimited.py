import io

import pytest

from sparekey.core.errors import Problem
from sparekey.lists import Reading, read
from tests.rig.listing import entries

CLEAN = "username,email\nZoë,zoe@example.org\n007,bond@example.com\nNA,na@example.com\n"
BODY = CLEAN.partition("\n")[2]
ACCOUNTS = [
    {"username": "Zoë", "email": "zoe@example.org"},
    {"username": "007", "email": "bond@example.com"},
    {"username": "NA", "email": "na@example.com"},
]


def table(content, **options):
    return read(io.BytesIO(content.encode() if isinstance(content, str) else content), Reading(**options))


def fields(content, **options):
    return [row.fields for row in table(content, **options)]


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_a_byte_order_mark(encoding, mark):
    assert fields((mark + CLEAN).encode(encoding)) == ACCOUNTS


def test_western_text_that_is_not_utf8_is_read_with_a_note():
    western = table(CLEAN.encode("cp1252"))
    assert [row.fields for row in western] == ACCOUNTS
    assert "cp1252" in western.notes[0]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Иван", "cp1251"), ("Michał", "cp1250"), ("Jürgen", "mac_roman"), ("José", "cp850"), ("山田", "cp932")],
)
def test_another_code_page_has_to_be_named(name, encoding):
    content = f"username\n{name}\n".encode(encoding)
    with pytest.raises(Problem, match=r"line 2: .*--encoding"):
        table(content)
    assert fields(content, encoding=encoding) == [{"username": name}]


@pytest.mark.parametrize("encoding", ["klingon", "base64", "idna"])
def test_an_unknown_encoding_is_refused(encoding):
    with pytest.raises(Problem, match="not a known encoding"):
        table(CLEAN, encoding=encoding)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", separator) for separator in [";", "\t", "|", ", ", "\xa0,\u200b"]),
        *(CLEAN.replace("\n", ending) for ending in ["\r", "\r\n", "\r\r\n", "\n\n,\n", ",,,\n"]),
        "sep=;\r\n" + CLEAN.replace(",", ";"),
        "Leaked accounts, March\n\n" + CLEAN.replace(",", ";"),
        "Users,\n" + CLEAN,
        "[Draft] exported by admin@example.com\n" + CLEAN,
        "User name,E-Mail Address\n" + BODY,
        "Benutzername,E-Mail-Adresse\n" + BODY,
        CLEAN.replace("007", '="007"'),
        CLEAN.replace("zoe@example.org", '"Doe, Zoë <zoe@example.org>"'),
        CLEAN.replace("zoe@", "mailto:zoe@"),
        CLEAN.replace("007", "Username,Email\n007"),
        BODY,
        BODY.replace(",", ";"),
        "Leaked accounts\n" + BODY,
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(content):
    assert fields(content) == ACCOUNTS


def test_whatever_is_passed_over_is_noted():
    listed = table("Our team\nLogin,Team\nada,a\nLogin,Team\nbob,b\n")
    assert [row.place for row in listed] == ["line 3", "line 5"]
    assert listed.columns == {"login", "team"}
    assert listed.notes == [
        "Passed over line 1 as a title.",
        "Ignored columns: 'Team'.",
        "Passed over 1 line repeating the header.",
    ]


def test_a_name_beside_an_address_is_a_display_name():
    assert fields("Name,Email\nPat Doe,pat@example.com\n") == [{"email": "pat@example.com"}]
    assert fields("Name,Team\npat,a\n") == [{"username": "pat"}]


def test_plain_lines_may_mix_names_and_addresses():
    listed = table('ada\nuser\nDoe, Pat <pat@example.com>\n"Roe, Jo" <jo@example.com>;\nAda Lovelace\n007')
    assert listed.format == "lines"
    assert list(entries(listed)) == [
        "ada",
        "user",
        "pat@example.com",
        "jo@example.com",
        "Ada Lovelace",
        "007",
    ]


def test_an_account_named_like_a_column_is_kept():
    assert fields("username,password\nuser,password\n") == [{"username": "user", "password": "password"}]
    assert list(entries(table("ada\nmail\nbob\nlogin\ncy\n"))) == ["ada", "mail", "bob", "login", "cy"]


def test_a_title_of_one_word_is_not_taken_for_the_header():
    assert fields("Accounts\nEmail\nada@example.com\n") == [{"email": "ada@example.com"}]


def test_an_entry_is_the_username_or_else_the_address():
    listed = entries(table("email,username,team\nada@example.com,ada,a\nbob@example.com,,b\n,,c\n"))
    assert [next(listed), next(listed)] == ["ada", "bob@example.com"]
    with pytest.raises(Problem, match="line 4"):
        next(listed)


@pytest.mark.parametrize("password", ["", " spaced ", "'=1", '="007"', "mailto:x", "two\r\nlines"])
def test_a_password_is_never_changed(password):
    quoted = password.replace('"', '""')
    assert fields(f'username,password\nada,"{quoted}"\n') == [{"username": "ada", "password": password}]


@pytest.mark.parametrize(
    ("until", "active"), [("73050", "false"), ("43832.5", "true"), ("1700000000", "true")]
)
def test_a_ban_may_end_at_a_spreadsheets_serial_date(until, active):
    assert fields(f"login;banned_until\nada;{until}\n") == [{"username": "ada", "active": active}]


def test_flags_come_out_in_one_spelling():
    assert fields("login;is_active;is_superuser;email_verified\nada;WAHR;0;\n") == [
        {"username": "ada", "active": "true", "admin": "false", "verified": ""}
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('username,password\nada,x\nbob,"hunter2\ncy,y\n', "line 3: a quote is not closed"),
        ('username,team\nada,"a\nb"\nbob,x,hunter2\n', "line 4: there are more cells"),
        ("username, password\nada, hunter2\n", "line 2: the file's cells are padded"),
        ("username,password\n ada , hunter2 \n", "line 2: the file's cells are padded"),
        ("username,active\nada,hunter2\n", "line 2: the value for active"),
        ("email,E-Mail\nada@example.com,ada@example.org\n", "line 2: both"),
        ("ada,ada@example.com,hunter2\n", "line 1: there are 3 columns"),
        ("ada,hunter2\nbob,hunter2\n", "line 1: there are 2 columns"),
        ("ada@example.com; bob@example.com\n", "line 1: there are 2 columns"),
        ("Who,Where\nada,ada@example.com\n", "line 1: this is neither"),
        ("ada,ada@example.com\n" + CLEAN, "line 1: this looks like an account"),
        (CLEAN + "email,username\n", "line 5: a second header"),
        (CLEAN + "bob;bob@example.com\n", "line 5: its separator differs"),
        ('username,team\n"ada,a\nbob",b\n', "line 2: the username has a line break"),
        (CLEAN.encode() + b"Jos\xe9,\n", "line 5: the text is not valid UTF-8"),
        ("ada\n\ud800".encode("utf-16", "surrogatepass"), "line 2: the text is not valid UTF-16"),
        (b"ada\n\x01\x02", "line 2: this is binary data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "workbook is damaged"),
        ("ada@example.com;hunter2\n", "line 1: there are 2 columns"),
        ("ada@example.com:hunter2\n", "line 1: .*may hold a password"),
        ("ada:hunter2\n", "line 1: .*may hold a password"),
        ("username,password,status\nada,x,hunter2\n", "line 2: the status is not one"),
        ("username\n窗凹捣莱\n".encode("gbk"), "line 2: .*--encoding"),
        (b"username\n\xb4\xaf\xb0\xbc\n", "line 2: .*--encoding"),
        ("<html><table>", "HTML"),
        ("```\nada\n```\n", "Markdown"),
        ("username,email\n", "empty"),
        (" \n", "empty"),
        ("", "empty"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_without_quoting_a_password(content, message):
    with pytest.raises(Problem, match=message) as refusal:
        fields(content)
    assert "hunter2" not in str(refusal.value)
