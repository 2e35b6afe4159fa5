"""Compares Sparekey, Django and CRUDAuth on the same work, in turn. The peers are installed with uv."""

import argparse
import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import nacl.pwhash

from benchmarks.stage import certificate, idle, staged, write_accounts
from benchmarks.traffic import post_form, running, sink
from benchmarks.work import ACCOUNTS, SIGN_INS, Target, medians
from tests.rig.inbox import free_port
from tests.rig.service import PASSWORD, usual_hash

PEERS = Path(__file__).with_name("peers")
PEER_PACKAGES = (
    "django~=5.2 gunicorn argon2-cffi crudauth==0.8.2 greenlet aiosqlite aiosmtplib uvicorn[standard]"
)
SERVE = {
    "django": "-m gunicorn django_site:app -w 2 --threads 16 --keep-alive 60 -b 127.0.0.1:{port}",
    "crudauth": "-m uvicorn crudauth_site:app --workers 2 --no-access-log --port {port}",
}
CSRF = f"Cookie: csrftoken={'a' * 32}\r\nX-CSRFToken: {'a' * 32}\r\n"
FAR_MS = 20


def peer_python() -> Path:
    """Returns the Python of a virtual environment that has the peers, creating it on first use."""
    venv = Path(tempfile.gettempdir(), f"sparekey-peers-{os.getuid()}")
    if not (venv / "ready").exists():
        subprocess.run(["uv", "venv", "-q", "--clear", "-p", sys.executable, venv], check=True)
        subprocess.run(
            ["uv", "pip", "install", "-q", "--compile-bytecode", "-p", venv, *PEER_PACKAGES.split()],
            check=True,
        )
        (venv / "ready").touch()
    return venv / "bin/python"


def peer(name: str, delay_ms: float, tls: bool) -> dict[str, float]:
    """Starts the Django or CRUDAuth site and measures it, with a relay that is `delay_ms` away."""
    with ExitStack() as held:
        folder = held.enter_context(tempfile.TemporaryDirectory())
        pem = certificate(Path(folder)) if tls else None
        arrivals = held.enter_context(sink(Path(folder), delay_ms, pem))
        write_accounts(Path(folder), ACCOUNTS)
        target = Target(free_port(), arrivals, iter(range(ACCOUNTS)))
        if name == "django":
            target.success = 302
            target.reset = lambda email: post_form("/reset", CSRF, email=email)
            target.sign_in = lambda user: post_form("/login", CSRF, username=user, password=PASSWORD)
        env = os.environ | {"PYTHONPATH": str(PEERS), "SMTP_PORT": str(arrivals.port)}
        env |= {"SMTP_LOGIN": "sample", "SSL_CERT_FILE": str(pem)} if tls else {"SMTP_LOGIN": ""}
        quietly = {"cwd": folder, "env": env, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        subprocess.run([peer_python(), "-m", f"{name}_site"], check=True, **quietly)
        with running([peer_python(), *SERVE[name].format(port=target.port).split()], **quietly):
            return asyncio.run(target.measure(only_mail=delay_ms > 0, signs_in=name == "django"))


def sparekey(delay_ms: float, tls: bool) -> dict[str, float]:
    """Starts Sparekey and measures it, with a relay that is `delay_ms` away."""
    with staged(ACCOUNTS, delay_ms, tls=tls) as (service, arrivals):
        target = Target(service.start().port, arrivals, iter(range(ACCOUNTS)))
        figures = asyncio.run(target.measure(only_mail=delay_ms > 0))
        return figures if delay_ms else figures | {"bare_hashes_per_s": bare_hashes_per_s()} | idle(service)


def bare_hashes_per_s() -> float:
    """Returns how many passwords all cores verify a second with no server, which bounds sign-ins."""
    stored, start = usual_hash().encode(), time.monotonic()
    with ThreadPoolExecutor(os.cpu_count()) as cores:
        list(cores.map(nacl.pwhash.verify, [stored] * SIGN_INS, [PASSWORD.encode()] * SIGN_INS))
    return SIGN_INS / (time.monotonic() - start)


def one_round(name: str) -> dict[str, float]:
    """Measures one target with a near relay, a far one, and a far one that needs STARTTLS and AUTH."""
    measure = sparekey if name == "sparekey" else partial(peer, name)
    near, far, secure = measure(0, False), measure(FAR_MS, False), measure(FAR_MS, True)
    return near | {
        "far_mails_per_s": far["mails_per_s"],
        "secure_mails_per_s": secure["mails_per_s"],
        "repeats": near["repeats"] + far["repeats"] + secure["repeats"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=["sparekey", *SERVE])
    parser.add_argument("--rounds", type=int, default=3, help="the targets take turns, and medians are shown")
    given = parser.parse_args()
    rounds: dict[str, list[dict[str, float]]] = {name: [] for name in given.targets}
    for number in range(given.rounds):
        for name, so_far in rounds.items():
            so_far.append(one_round(name))
            print(f"round {number + 1}, {name}: {medians(so_far[-1:])}", file=sys.stderr)
    results = {name: medians(figures) for name, figures in rounds.items()}
    if results.keys() == {"sparekey", *SERVE}:
        ours = results["sparekey"]
        results["ratios"] = {
            figure: round(ours[figure] / max(results[name].get(figure, 0) for name in SERVE), 2)
            for figure in ("mails_per_s", "far_mails_per_s", "secure_mails_per_s", "sign_ins_per_s")
        } | {"of_bare_hashes": round(ours["sign_ins_per_s"] / ours["bare_hashes_per_s"], 2)}
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
