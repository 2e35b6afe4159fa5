import re

from sparekey.core.keys import Keyring, random_token


def test_a_token_is_only_letters_and_digits_so_no_mail_client_cuts_its_link():
    keys = Keyring(["sample-key-0123456789"])
    tokens = [keys.token(str(nonce)) for nonce in range(200)] + [random_token() for _ in range(200)]

    assert len(set(tokens)) == 400
    assert all(re.fullmatch("[A-Za-z0-9]{32}", token) for token in tokens)
