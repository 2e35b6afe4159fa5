"""compose.yaml's commands, environment and health checks, run as plain processes on loopback."""

import json
import os
import re
import secrets
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import psycopg
import yaml
from redis import Redis, RedisError

from sparekey.broker.address import Broker
from sparekey.broker.embedded import servers
from tests.rig.inbox import free_port
from tests.rig.servers import postgres_programs
from tests.rig.service import ADMIN_KEY, NEW_PASSWORD, client
from tests.rig.waiting import wait_until

ROOT, BIN = Path(__file__).parents[2], Path(sys.executable).parent
COMPOSE, DOCKERFILE = (ROOT / "compose.yaml").read_text(), (ROOT / "Dockerfile").read_text()
VARIABLE = re.compile(r"\$\{(\w+):([?-])([^}]*)\}")
SECRETS = {"POSTGRES_PASSWORD", "REDIS_PASSWORD", "SPAREKEY_SECRET_KEY", "SPAREKEY_ADMIN_API_KEY"}


def test_the_file_fits_the_compose_schema():
    command = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", ROOT / "compose.yaml"]

    done = subprocess.run(command, capture_output=True, text=True)

    assert done.returncode == 0, done.stdout


def test_no_secret_has_a_default_and_nothing_runs_as_root_or_faces_the_network():
    assert {name for name, kind, _ in VARIABLE.findall(COMPOSE) if kind == "?"} == SECRETS
    assert not SECRETS & {name for name, kind, _ in VARIABLE.findall(COMPOSE) if kind == "-"}
    (image_user,) = re.findall(r"^USER (\w+)", DOCKERFILE, re.MULTILINE)
    for part in yaml.safe_load(COMPOSE)["services"].values():
        assert (image_user if "build" in part else part["user"]) not in ("0", "root")
        assert all(port.startswith("127.0.0.1:") for port in part.get("ports", []))


def test_two_shims_and_three_workers_mail_each_of_1000_requests_once(install, postgres, own_inbox):
    dot_env = {name: secrets.token_hex(16) for name in SECRETS} | {"SPAREKEY_ADMIN_API_KEY": ADMIN_KEY}
    dot_env |= {"SPAREKEY_SMTP_URL": own_inbox.url, "SPAREKEY_IP_LIMIT": "10000/minute"}
    parts = yaml.safe_load(VARIABLE.sub(lambda found: dot_env.get(found[1], found[3]), COMPOSE))["services"]
    database, redis_port, ports = postgres.database(), str(free_port()), [str(free_port()), str(free_port())]
    service = install(ip_limit=None, retry_seconds=None, lease_seconds=None)
    assert parts["api"]["environment"] == parts["worker"]["environment"] == parts["migrate"]["environment"]
    service.env |= dot_env | parts["api"]["environment"]
    broker_url = service.env["SPAREKEY_BROKER_URL"].replace("redis:6379", f"127.0.0.1:{redis_port}")
    service.set(database_url=database, broker_url=broker_url)

    def passes(check):
        path = os.pathsep.join([str(BIN), str(postgres_programs()), os.environ["PATH"]])
        env = service.env | {"PATH": path}
        return subprocess.run(check, env=env, cwd=service.folder, capture_output=True).returncode == 0

    def shim_is_healthy(port):
        check = json.loads(re.search(r"HEALTHCHECK.*?CMD (\[.*?\])\n", DOCKERFILE, re.DOTALL)[1])
        return passes([word.replace("8000", port) for word in check])

    with ExitStack() as running:

        def keep(process):
            running.callback(process.wait, 60)
            running.callback(process.terminate)
            return process

        assert passes([*parts["postgres"]["healthcheck"]["test"][1:], "--port", str(postgres.port)])
        redis = [
            servers(service.folder)[0],
            *parts["redis"]["command"][1:],
            "--bind",
            "127.0.0.1",
            "--port",
            redis_port,
        ]
        keep(subprocess.Popen(redis, cwd=service.folder, stdout=subprocess.DEVNULL))
        # redis-cli comes with no package of ours, so its PING is sent from here.
        password = parts["redis"]["environment"]["REDISCLI_AUTH"]
        wait_until(lambda: _answers_ping(redis_port, password), what="Redis")
        assert not _answers_ping(redis_port, None)

        assert "Migrated" in service.cli(*parts["migrate"]["command"]).stdout
        people, ours = service.accounts(1000), []
        for port in ports:
            words = ({"0.0.0.0": "127.0.0.1", "8000": port}.get(w, w) for w in parts["api"]["command"])
            ours.append(keep(service.spawn(*words)))
        wait_until(lambda: service.output.count('"started"') == 2, 90, "the shims")
        assert not shim_is_healthy(ports[0])
        ours += [keep(service.spawn(*parts["worker"]["command"])) for _ in range(3)]
        broker = Broker(service.inside.settings)
        wait_until(lambda: broker.listeners(broker.senders) == 3, 90, "the workers")
        wait_until(lambda: all(map(shim_is_healthy, ports)), 60, "the shims' health")
        assert passes(parts["worker"]["healthcheck"]["test"][1:])
        shims = [running.enter_context(client(f"http://127.0.0.1:{port}")) for port in ports]

        def ask(number):
            body = {"email": people[number].email}
            return shims[number % 2].post("/password/reset-request", json=body).status_code

        with ThreadPoolExecutor(8) as pool:
            assert set(pool.map(ask, range(1000))) == {200}
        wait_until(lambda: len(own_inbox.mails) >= 1000, 90, "the mail")
        service.settle()

        mailed = Counter(address for mail in own_inbox.mails for address in mail.recipients)
        assert mailed == Counter(person.email for person in people)
        confirm = {"token": own_inbox.wait_for(people[0].email).token, "new_password": NEW_PASSWORD}
        assert shims[1].post("/password/reset-confirm", json=confirm).status_code == 200
        shims[0].post("/login", data={"username": people[0].username, "password": NEW_PASSWORD})
        assert (
            shims[1].get("/me", headers={"Cookie": f"session_id={shims[0].cookies['session_id']}"}).is_success
        )
        for process in ours:
            process.terminate()
        assert [process.wait(60) for process in ours] == [0] * 5

    with psycopg.connect(database) as connection:
        assert connection.execute("SELECT max(attempts) FROM outbox WHERE kind = 'reset'").fetchone() == (1,)
    assert "Traceback" not in service.output
    assert not service.data_dir.exists(), "the containers' file systems are read-only"


def _answers_ping(port, password):
    with suppress(RedisError), Redis("127.0.0.1", int(port), password=password, retry=None) as redis:
        return redis.ping()
