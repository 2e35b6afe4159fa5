"""A real Open WebUI of the tests' own, on SQLite and with no model, whose login judges a reset."""

import os
import secrets
from pathlib import Path
from unittest import mock

from tests.rig.programs import environment
from tests.rig.web_app import WebApp, body, without

REQUIREMENTS = Path(__file__).parents[1] / "apps/open-webui-requirements.txt"


class OpenWebUi(WebApp):
    admin = "installer@example.org"

    def _start(self):
        self.database = f"sqlite:///{self._folder}/webui.db"
        self._env |= {
            "DATA_DIR": self._folder,
            "WEBUI_SECRET_KEY": secrets.token_hex(),
            "ENABLE_API_KEYS": "true",
            "OFFLINE_MODE": "true",
            "ANONYMIZED_TELEMETRY": "false",
            "ENABLE_OLLAMA_API": "false",
            "ENABLE_OPENAI_API": "false",
            "RAG_EMBEDDING_ENGINE": "openai",  # Or else it loads a model.
        }
        with mock.patch.dict(os.environ, UV_EXCLUDE=str(REQUIREMENTS.with_name("open-webui-excludes.txt"))):
            command = environment("open-webui", REQUIREMENTS) / "open-webui"
        self._serve(command, "serve", "--host=127.0.0.1", f"--port={self._port}", seconds=600)
        account = {"name": "Installer", "email": self.admin, "password": self.admin_password}
        session = body(self._client().post("/api/v1/auths/signup", json=account))["token"]
        self.token = body(self._as(session).post("/api/v1/auths/api_key"))["api_key"]
        self.api, self._ids = self._as(self.token), {}

    def add(self, name, address, password):
        account = {"name": name, "email": address, "password": password, "role": "user"}
        self._ids[address] = body(self.api.post("/api/v1/auths/add", json=account))["id"]
        return address

    def sign_in(self, name, password):
        answer = self._client().post("/api/v1/auths/signin", json={"email": name, "password": password})
        return None if answer.status_code == 400 else body(answer)["token"]

    def is_signed_in(self, session):
        return self._as(session).get("/api/v1/auths/").is_success

    def stored(self, name):
        account = body(self.api.get(f"/api/v1/users/{self._ids[name]}"))
        return without(account, "last_active_at", "updated_at", "is_active")

    def _as(self, token):
        return self._client(Authorization=f"Bearer {token}")
