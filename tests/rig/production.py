"""What stands between Sparekey and its servers in production: PgBouncer, replicas and Sentinel."""

import os
import shutil
import signal
import socket
import socketserver
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import redis

from sparekey.broker.embedded import servers
from tests.rig.inbox import free_port
from tests.rig.programs import program
from tests.rig.servers import Redis
from tests.rig.waiting import wait_until


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _running(command, port, **options):
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    ) as process:
        try:
            wait_until(lambda: listens(port), what=str(command[0]))
            yield process
        finally:
            process.kill()


@contextmanager
def pgbouncer(postgres):
    """Yields its port. It is in transaction mode, with few server connections, so that they change hands."""
    port, user = free_port(), "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        Path(folder, "users").write_text('"postgres" ""\n')
        Path(folder, "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n"
            "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
        )
        with _running([program("pgbouncer", "pgbouncer"), "ini"], port, cwd=folder, user=user):
            yield port


class Pair(ExitStack):
    """A Redis primary and its replica, behind one address that follows the primary, as a hosted one has."""

    def __init__(self, folder):
        super().__init__()
        self._folder = Path(folder)

    def __enter__(self):
        quick = "--repl-diskless-sync-delay", "0"
        self.primary = self.enter_context(Redis(self._folder / "first", *quick))
        following = "--replicaof", "127.0.0.1", str(self.primary.port)
        self.replica = self.enter_context(Redis(self._folder / "second", *quick, *following))
        self._wait_until_in_step()
        front = self.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._forward))
        front.daemon_threads = True
        threading.Thread(target=front.serve_forever, daemon=True).start()
        self.callback(front.shutdown)
        self.url = f"redis://127.0.0.1:{front.server_address[1]}/0"
        return self

    def fail_over(self):
        """The old primary stays up as a replica, and keeps its connections."""
        self._wait_until_in_step()
        with self.primary.client() as old, self.replica.client() as new:
            old.execute_command("FAILOVER")
            wait_until(lambda: new.info("replication")["role"] == "master")
        self.primary, self.replica = self.replica, self.primary

    @contextmanager
    def silent(self, server):
        """Stops a server without closing its connections, as a frozen machine or a cut cable does."""
        server.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            server.process.send_signal(signal.SIGCONT)

    def sentinel(self):
        """The port of a new one, which calls the primary `sample`."""
        config, port = self._folder / "sentinel.conf", free_port()
        config.write_text(
            f"bind 127.0.0.1\nport {port}\ndir {self._folder}\nsentinel monitor sample 127.0.0.1 "
            f"{self.primary.port} 1\n"
            "sentinel down-after-milliseconds sample 1500\nsentinel failover-timeout sample 3000\n"
        )
        self.enter_context(_running([servers(self._folder)[0], config, "--sentinel"], port))
        with redis.Redis("127.0.0.1", port) as client:
            wait_until(lambda: client.sentinel_slaves("sample"), what="the sentinel to find the replica")
        return port

    def _wait_until_in_step(self):
        with self.primary.client() as client:
            wait_until(lambda: client.info("replication").get("slave0", {}).get("state") == "online")

    def _forward(self, near, *_):
        def pump(source, sink):
            with suppress(OSError):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while data := source.recv(65536):
                    sink.sendall(data)
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)

        with suppress(OSError), socket.create_connection(("127.0.0.1", self.primary.port)) as far:
            threading.Thread(target=pump, args=(far, near), daemon=True).start()
            pump(near, far)
