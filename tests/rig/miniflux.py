"""A real Miniflux of the tests' own, on PostgreSQL, whose login judges a reset. Debian has it from 13 on."""

import re
import secrets

import psycopg

from tests.rig.programs import program
from tests.rig.web_app import WebApp, body, without


class Miniflux(WebApp):
    def __init__(self, folder, postgres):
        super().__init__(folder)
        self._postgres = postgres

    def _start(self):
        miniflux, self.database = program("miniflux", "miniflux"), self._postgres.database()
        self._env |= {
            "DATABASE_URL": f"{self.database}&sslmode=disable",
            "LISTEN_ADDR": f"127.0.0.1:{self._port}",
            "RUN_MIGRATIONS": "1",
            "DISABLE_SCHEDULER_SERVICE": "1",
            "CREATE_ADMIN": "1",
            "ADMIN_USERNAME": self.admin,
            "ADMIN_PASSWORD": self.admin_password,
        }
        self._serve(miniflux)
        self.token = secrets.token_hex()
        self._sql("INSERT INTO api_keys (user_id, token, description) VALUES (1, %s, 'sample')", self.token)
        self.api = self._client(X_Auth_Token=self.token)

    def add(self, name, address, password):
        """Miniflux keeps no address."""
        made = body(self.api.post("/v1/users", json={"username": name, "password": password}))
        body(self.api.put(f"/v1/users/{made['id']}", json={"theme": "dark_serif", "language": "de_DE"}))
        return name

    def sign_in(self, name, password):
        session = self._client()
        csrf = re.search(r'name="csrf" value="([^"]+)', session.get("/").text)[1]
        session.post("/login", data={"username": name, "password": password, "csrf": csrf})
        return session if self.is_signed_in(session) else None

    def is_signed_in(self, session):
        return session.get("/settings").status_code == 200

    def stored(self, name):
        return without(body(self.api.get(f"/v1/users/{name}")), "last_login_at")

    def sessions(self, name):
        rows = "SELECT FROM user_sessions JOIN users ON users.id = user_id WHERE username = %s"
        return self._sql(rows, name)

    def _sql(self, statement, *parameters):
        """Returns the number of rows."""
        with psycopg.connect(self.database, autocommit=True) as connection:
            return connection.execute(statement, parameters).rowcount
