"""A real Zabbix frontend on PostgreSQL and PHP's built-in server, whose login judges a reset.

It is Debian's. To judge another version, unpack its zabbix-frontend-php and zabbix-server-pgsql into one
folder with `dpkg -x`, and name that folder in ZABBIX_ROOT.
"""

import gzip
import os
import re
import subprocess
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict

from tests.rig.programs import missing, program
from tests.rig.web_app import WebApp, body, without

SHARE = Path(os.environ.get("ZABBIX_ROOT", "/"), "usr/share")
FRONTEND, SCHEMA = SHARE / "zabbix", SHARE / "zabbix-server-pgsql"
CONFIG = """<?php
$DB = ['TYPE' => 'POSTGRESQL', 'SERVER' => '127.0.0.1', 'PORT' => '{port}', 'DATABASE' => '{dbname}',
    'USER' => '{user}', 'PASSWORD' => '', 'DOUBLE_IEEE754' => true];
"""
USER_ROLE, EMAIL = 1, 1
DISABLED, DEBUGGING = 9, 11  # Groups that it comes with.


class Zabbix(WebApp):
    """No Zabbix server runs, since the frontend alone has the accounts and the API."""

    admin = "Admin"

    def __init__(self, folder, postgres):
        super().__init__(folder)
        self._postgres, self.admin_password = postgres, "zabbix"

    def _start(self):
        php = program("php", "php-cli")
        modules = subprocess.run([php, "-m"], capture_output=True, text=True).stdout.split()
        if not (FRONTEND.exists() and SCHEMA.exists() and "pgsql" in modules):
            missing("Zabbix", "zabbix-frontend-php, zabbix-server-pgsql and php-pgsql")
        self.database = self._postgres.database()
        schema, rows = (gzip.decompress((SCHEMA / f"{n}.sql.gz").read_bytes()) for n in ("schema", "data"))
        # From its first host on, the data is only templates for monitoring, which take long to load.
        self._sql((schema + rows[: rows.index(b"INSERT INTO hosts ")]).decode() + "COMMIT")

        # Debian's frontend reads a fixed path in /etc, so PHP first loads a copy of that class with ours.
        config, reader = self._folder / "zabbix.conf.php", self._folder / "CConfigFile.php"
        config.write_text(CONFIG.format(**conninfo_to_dict(self.database)))
        source = (FRONTEND / "include/classes/core" / reader.name).read_text()
        reader.write_text(source.replace("/etc/zabbix/zabbix.conf.php", str(config)))
        options = ["-d", f"auto_prepend_file={reader}", "-d", "opcache.enable_cli=1"]
        self._serve(php, *options, "-S", f"127.0.0.1:{self._port}", "-t", FRONTEND)

        self.version = tuple(map(int, re.findall(r"\d+", self._call("apiinfo.version", [])["result"])))
        session = self.sign_in(self.admin, self.admin_password)
        made = self._call("token.create", {"name": "sample", "userid": 1}, session)["result"]
        self.token = self._call("token.generate", made["tokenids"], session)["result"][0]["token"]
        self._call("user.logout", [], session)

    def api(self, method, params):
        answer = self._call(method, params, self.token)
        assert "result" in answer, answer
        return answer["result"]

    def add(self, name, address, password, group=DEBUGGING):
        """The address is where its alerts go."""
        account = {"username": name, "passwd": password, "name": "Sample", "roleid": USER_ROLE}
        account |= {"usrgrps": [{"usrgrpid": group}], "medias": [{"mediatypeid": EMAIL, "sendto": [address]}]}
        self.api("user.create", account)
        return name

    def add_group_with_a_second_factor(self):
        method = {"type": 1, "name": "Sample", "hash_function": 1, "code_length": 6}
        [made] = self.api("mfa.create", method)["mfaids"]
        self.api("authentication.update", {"mfa_status": 1, "mfaid": made})
        return self.api("usergroup.create", {"name": "Two factors", "mfa_status": 1})["usrgrpids"][0]

    def sign_in(self, name, password):
        return self._call("user.login", {"username": name, "password": password}).get("result")

    def is_signed_in(self, session):
        return "result" in self._call("user.checkAuthentication", {"sessionid": session})

    def stored(self, name):
        asked = {"filter": {"username": name}, "selectMedias": "extend", "selectUsrgrps": "extend"}
        return without(self.api("user.get", asked)[0], "attempt_failed", "attempt_ip", "attempt_clock")

    def sessions(self, name):
        rows = "SELECT 1 FROM sessions JOIN users USING (userid) WHERE username = %s AND status = 0"
        return len(self._sql(rows, [name]))

    def _call(self, method, params, session=None):
        call, headers = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}, {}
        if session and self.version < (6, 4):
            call["auth"] = session
        elif session:
            headers["Authorization"] = f"Bearer {session}"
        return body(self._client(**headers).post("/api_jsonrpc.php", json=call))

    def _sql(self, statement, parameters=None):
        with psycopg.connect(self.database, autocommit=True) as connection:
            cursor = connection.execute(statement, parameters)
            return cursor.fetchall() if cursor.description else None
