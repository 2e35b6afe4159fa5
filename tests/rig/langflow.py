"""A real Langflow of the tests' own, on SQLite and with no frontend, whose login judges a reset."""

from pathlib import Path

from tests.rig.programs import environment
from tests.rig.web_app import WebApp, body, without

REQUIREMENTS = Path(__file__).parents[1] / "apps/langflow-requirements.txt"


class Langflow(WebApp):
    def _start(self):
        self.database = f"sqlite:///{self._folder}/langflow.db"
        self._env |= {
            "DO_NOT_TRACK": "true",
            "LITELLM_LOCAL_MODEL_COST_MAP": "true",
            "LANGFLOW_MODELS_DEV_REFRESH": "false",
            "LANGFLOW_CONFIG_DIR": self._folder,
            "LANGFLOW_DATABASE_URL": self.database,
            "LANGFLOW_CREATE_STARTER_PROJECTS": "false",
            "LANGFLOW_AUTO_LOGIN": "false",
            "LANGFLOW_NEW_USER_IS_ACTIVE": "true",
            "LANGFLOW_RATE_LIMIT_ENABLED": "false",
            "LANGFLOW_SUPERUSER": self.admin,
            "LANGFLOW_SUPERUSER_PASSWORD": self.admin_password,
        }
        command = [environment("langflow", REQUIREMENTS) / "uvicorn", "--factory", "langflow.main:create_app"]
        self._serve(*command, "--host=127.0.0.1", f"--port={self._port}", "--loop=asyncio", seconds=600)
        session = self._as(self.sign_in(self.admin, self.admin_password))
        self.token = body(session.post("/api/v1/api_key/", json={"name": "sample"}))["api_key"]
        self.api, self._ids = self._client(X_API_Key=self.token), {}

    def add(self, name, address, password):
        """Langflow keeps no address."""
        made = body(self.api.post("/api/v1/users/", json={"username": name, "password": password}))
        self._ids[name] = made["id"]
        return name

    def sign_in(self, name, password):
        answer = self._client().post("/api/v1/login", data={"username": name, "password": password})
        return None if answer.status_code == 401 else body(answer)["access_token"]

    def is_signed_in(self, session):
        return self._as(session).get("/api/v1/users/whoami").is_success

    def stored(self, name):
        return without(body(self.api.get(f"/api/v1/users/{self._ids[name]}")), "updated_at", "last_login_at")

    def _as(self, token):
        return self._client(Authorization=f"Bearer {token}")
