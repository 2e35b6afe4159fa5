"""Sets up Sparekey for a benchmark: its defaults, with the IP limit lifted and the peers' 32 connections."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import psutil

from benchmarks.traffic import CLIENTS, Arrivals, sink
from sparekey.storage.recovery_codes import RecoveryCode
from tests.rig.service import Service, usual_hash


def username(number: int) -> str:
    return f"user{number:07}"


def address(number: int) -> str:
    return f"{username(number)}@example.com"


def write_accounts(folder: Path, count: int) -> Path:
    """Writes users.csv with `count` accounts that share one password hash, and returns its path."""
    with (path := folder / "users.csv").open("w") as file:
        file.write("username,email,password_hash\n")
        file.writelines(f'{username(n)},{address(n)},"{usual_hash()}"\n' for n in range(count))
    return path


def certificate(folder: Path) -> Path:
    """Writes a self-signed certificate for 127.0.0.1 and its RSA key to one file, and returns the path."""
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=sink -addext subjectAltName=IP:127.0.0.1"
    made = subprocess.run([*command.split(), "-keyout", "-"], capture_output=True, check=True)
    (path := folder / "sink.pem").write_bytes(made.stdout)
    return path


@contextmanager
def staged(
    accounts: int,
    delay_ms: float = 0,
    source: Path | None = None,
    *,
    tls: bool = False,
    dkim: bool = False,
    **settings: object,
) -> Iterator[tuple[Service, Arrivals]]:
    """Yields a service that has its accounts imported but is not started, and its SMTP sink's Arrivals.

    `source` is a folder with other code to run. With `tls`, the sink demands STARTTLS and AUTH.
    """
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        arrivals = held.enter_context(sink(folder, delay_ms, pem := certificate(folder) if tls else None))
        usual = {
            "smtp_url": arrivals.url,
            "smtp_connections": CLIENTS,
            "retry_seconds": None,
            "lease_seconds": None,
        }
        if tls:
            usual["smtp_url"] = f"smtp://sample:sample@127.0.0.1:{arrivals.port}?tls=starttls"
            usual["smtp_ca_file"] = pem
        if dkim:
            key = subprocess.check_output(["openssl", "genrsa", "2048"], text=True, stderr=subprocess.DEVNULL)
            usual |= {"dkim_selector": "sample", "dkim_key": key, "mail_from": "sample@example.com"}
        with closing(Service(folder, **usual | settings)) as service:
            if source:
                service.env["PYTHONPATH"] = str(source)
            if accounts:
                service.cli("import", write_accounts(folder, accounts))
            yield service, arrivals


def processes(pid: int) -> list[psutil.Process]:
    """Returns a process and all its descendants."""
    return [top := psutil.Process(pid), *top.children(recursive=True)]


def cpu_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def idle(service: Service, seconds: float = 15) -> dict[str, float]:
    """Measures the CPU and memory of all of `sparekey up` at rest.

    After a run, the memory includes whatever that run made it load.
    """
    time.sleep(3)
    parts = processes(service.process.pid)
    before = sum(map(cpu_seconds, parts))
    time.sleep(seconds)
    return {
        "idle_cpu_percent": 100 * (sum(map(cpu_seconds, parts)) - before) / seconds,
        "idle_pss_mb": sum(part.memory_full_info().pss for part in parts) / 1e6,
    }


RECOVERY = ("none", "kept", "no-address")


def give_recovery(service: Service, choice: str) -> None:
    """Takes the accounts' own addresses away, unless `choice` is none.

    With `kept`, each becomes its account's recovery address, and each account gets a recovery code.
    """
    if choice == "none":
        return
    services, accounts = service.inside, list(service.inside.accounts.walk())
    with services.db.write():
        if choice == "kept":
            services.recovery_addresses.put_by_admin({each: each.email for each in accounts}, 0)
            for account in accounts:
                services.recovery_codes.put(account, RecoveryCode("0" * 64, 0))
        service.sql("UPDATE accounts SET email = NULL, email_key = NULL")
