"""Tells a password hash from a password, by its shape alone."""

import re

_HEX, _BASE64 = "[0-9a-f]", "[a-z0-9+/]"
_DIGEST = rf"(?=[a-f]*\d){_HEX}{{32,}}"  # A real digest has a digit in it.
_SHAPES = (
    rf"(0x|\\x|\*|md5)?{_DIGEST}([:$].*)?",  # A digest in hex, perhaps before its salt.
    rf".{{0,64}}[:$]{_HEX}{{32,}}",  # A salt, and then a digest in hex.
    rf"{_HEX}{{24,}}\$\S*|[^$]{{32}}\$.{{64}}",  # Potato's, whole or cut short.
    rf"{_BASE64}{{22,}}==?(\W\S+)?|(?-i:(?=.*\d)(?=.*[a-z])(?=.*[A-Z])){_BASE64}{{60,}}",  # One in base64.
    r"U?\$[\w.-]{1,20}\$\S{20,}",  # crypt's: $id$...
    r"\{[a-z][\w@.-]{1,40}\}\S{11,}",  # Spring's, LDAP's and Dovecot's: {scheme}...
    r"[\w:.-]+(\$[^$\s]*){2,}[^$\s]{20}",  # Django's and Werkzeug's: scheme$salt$digest
    r":?(pbkdf2|scrypt|argon2|bcrypt|s?sha-?\d|md5)\w*[:$(]\S{20,}",  # Another that names its scheme.
    # One that names a usual scheme and was cut short.
    r"(?-i:\$2[aby]|\$argon2(id|i|d)|argon2|pbkdf2_sha\d+|bcrypt(_sha256)?|scrypt|crudauth)\$\S*",
    r"![a-z0-9]{40}",  # Django's mark of an account without a password.
)
_HASH = re.compile("|".join(_SHAPES), re.IGNORECASE)


def is_hash(text: str) -> bool:
    """Returns whether the text is a hash, even a damaged one or one of a format that we cannot check.

    In doubt it is one: taken for a password, a hash would sign in whoever has read it.
    """
    return _HASH.fullmatch(text.strip()) is not None
