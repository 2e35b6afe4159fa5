"""A real Synapse of the tests' own, on SQLite and with no federation, whose login judges a reset.

Its pinned versions come from:

    echo matrix-synapse | uv pip compile - --universal --python-version 3.11 --no-header --no-annotate
"""

import hmac
import json
import secrets
from pathlib import Path

from tests.rig.programs import environment
from tests.rig.web_app import WebApp, body, without

REQUIREMENTS = Path(__file__).parents[1] / "apps/synapse-requirements.txt"
SERVER = "example.org"
UNLIMITED = {"per_second": 1000, "burst_count": 1000}


class Synapse(WebApp):
    """Keywords go into homeserver.yaml. Its limit on sign-ins is lifted, unless `rc_login` is given."""

    admin = f"@installer:{SERVER}"

    def __init__(self, folder, **config):
        super().__init__(folder)
        path, self._secret = self._folder / "homeserver.db", secrets.token_hex()
        self.database = f"sqlite:///{path}"
        listener = {"port": self._port, "bind_addresses": ["127.0.0.1"], "type": "http"}
        self._config = {
            "server_name": SERVER,
            "listeners": [listener | {"resources": [{"names": ["client"]}]}],
            "database": {"name": "sqlite3", "args": {"database": str(path)}},
            "report_stats": False,
            "trusted_key_servers": [],
            "federation_domain_whitelist": [],
            "signing_key": f"ed25519 sample {secrets.token_hex(22)[:43]}",
            "macaroon_secret_key": secrets.token_hex(),
            "registration_shared_secret": self._secret,
            "bcrypt_rounds": 6,
            "rc_login": dict.fromkeys(("address", "account", "failed_attempts"), UNLIMITED),
        } | config

    def _start(self):
        (self._folder / "homeserver.yaml").write_text(json.dumps(self._config))
        self._serve(environment("synapse", REQUIREMENTS) / "synapse_homeserver", "-c", "homeserver.yaml")
        nonce = body(self._client().get("/_synapse/admin/v1/register"))["nonce"]
        signed = "\0".join((nonce, "installer", self.admin_password, "admin"))
        account = {"nonce": nonce, "username": "installer", "password": self.admin_password, "admin": True}
        account["mac"] = hmac.new(self._secret.encode(), signed.encode(), "sha1").hexdigest()
        self.token = body(self._client().post("/_synapse/admin/v1/register", json=account))["access_token"]
        self.api = self._client(Authorization=f"Bearer {self.token}")

    def add(self, name, address, password):
        name, threepids = f"@{name}:{SERVER}", [{"medium": "email", "address": address}]
        self.change(name, password=password, threepids=threepids, displayname="Sample Person")
        return name

    def change(self, name, **fields):
        body(self.api.put(f"/_synapse/admin/v2/users/{name}", json=fields))

    def sign_in(self, name, password):
        login = {"type": "m.login.password", "identifier": {"type": "m.id.user", "user": name}}
        answer = self._client().post("/_matrix/client/v3/login", json=login | {"password": password})
        return None if answer.status_code == 403 else body(answer)["access_token"]

    def is_signed_in(self, session):
        answer = self._client(Authorization=f"Bearer {session}").get("/_matrix/client/v3/account/whoami")
        assert answer.status_code in (200, 401), answer.text
        return answer.is_success

    def stored(self, name):
        return without(body(self.api.get(f"/_synapse/admin/v2/users/{name}")), "last_seen_ts")

    def sessions(self, name):
        return body(self.api.get(f"/_synapse/admin/v2/users/{name}/devices"))["total"]
