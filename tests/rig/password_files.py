"""`sparekey attach` on a password file, and the real programs that read an htpasswd file."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import bcrypt
import httpx
import yaml

from tests.rig import attaching
from tests.rig.inbox import free_port
from tests.rig.programs import environment, missing
from tests.rig.service import PASSWORD
from tests.rig.waiting import wait_until

RADICALE = Path(__file__).parents[1] / "apps" / "radicale-requirements.txt"
NGINX = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
  uwsgi_temp_path tmp; scgi_temp_path tmp;
  server {{
    listen 127.0.0.1:{port};
    auth_basic sample;
    auth_basic_user_file {path};
    location / {{ empty_gif; }}
  }}
}}
"""


def cheap_hash(password=PASSWORD):
    return bcrypt.hashpw(password.encode(), bcrypt.gensalt(4)).decode()


class AttachedFile(attaching.Store):
    """A file in the place of the database. Without `content`, it is there already."""

    def __init__(self, folder, name, content=None):
        self.folder, self.config, self.path = folder, folder / "sparekey.yaml", folder / name
        if content is not None:
            self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        self.url = str(self.path)
        self.environ = {"SPAREKEY_DATA_DIR": str(folder / "data"), "SPAREKEY_SMTP_URL": "smtp://127.0.0.1:9"}

    def attach(self, *options, password=PASSWORD, preset=None):
        if preset is not None:
            (self.folder / "preset.yaml").write_text(yaml.safe_dump(preset))
            options += ("--preset", str(self.folder / "preset.yaml"))
        return super().attach("--yes", *options, password=password)

    def hash_of(self, name):
        with self.opened() as services:
            return services.accounts.by_name(name).password_hash


def installed(name, debian):
    """Returns the path of a program that has no `--version`."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or missing(name, debian)


def htpasswd(*arguments, password=PASSWORD):
    """Runs Apache's tool, and returns whether it succeeded."""
    command = [installed("htpasswd", "apache2-utils"), "-i", *map(str, arguments)]
    return subprocess.run(command, input=password.encode(), capture_output=True).returncode == 0


def nginx(path, folder):
    """Runs nginx on the file, and yields a function that tells whether it takes a name and a password."""
    (config := folder / "nginx.conf").write_text(NGINX.format(port=(port := free_port()), path=path))
    command = [installed("nginx", "nginx-light"), "-p", folder, "-e", folder / "nginx.log", "-c", config]
    return _serving(command, port, "GET")


def radicale(path, folder, encryption):
    program = environment("radicale", RADICALE) / "radicale"
    command = [program, "--config", "", "--server-hosts", f"127.0.0.1:{(port := free_port())}"]
    command += ["--storage-filesystem-folder", folder / "collections", "--logging-level", "critical"]
    command += ["--auth-type", "htpasswd", "--auth-htpasswd-filename", path, "--auth-delay", "0"]
    return _serving([*command, "--auth-htpasswd-encryption", encryption], port, "PROPFIND")


@contextmanager
def _serving(command, port, method):
    def listens():
        assert process.poll() is None, f"{command[0]} has ended"
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    def accepts(name, password):
        status = client.request(method, f"http://127.0.0.1:{port}/", auth=(name, password)).status_code
        assert status in (200, 207, 401), status
        return status != 401

    with (
        subprocess.Popen(command, env={"PATH": os.defpath}) as process,
        httpx.Client(trust_env=False) as client,
    ):
        try:
            wait_until(listens, what=str(command[0]))
            yield accepts
        finally:
            process.terminate()
