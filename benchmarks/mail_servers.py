"""Runs a forced reset through Debian's stock Postfix and Exim, and counts what reaches the mailboxes.

The two packages conflict, so each gets a small Debian of its own in FOLDER. It runs in namespaces
with no network but loopback. This needs root, debootstrap and iproute2.
"""

import argparse
import json
import mailbox
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from tests.rig.inbox import Mail
from tests.rig.service import Service
from tests.rig.waiting import wait_until

HOST, PEOPLE, FIRST_UID = "mail.example.com", 2000, 20000
SENDER, PASSWORD = "no-reply", "sample-imap-secret"

# For each server, its Debian package and the command that configures and starts it.
SERVERS = {
    "postfix": (
        "postfix",
        f"postconf -e myhostname={HOST} mydestination={HOST} && newaliases && service postfix start",
    ),
    "exim": ("exim4-daemon-light", "update-exim4.conf && service exim4 start"),
}


def install(root: Path, package: str) -> None:
    """Installs a minimal Debian with this mail server and Dovecot in `root`, unless it is there already."""
    if not (root / "usr/sbin/dovecot").exists():
        targets = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Codename: bookworm"]
        mirror = subprocess.check_output(targets, text=True).split()[:1]
        command = [
            "debootstrap",
            "--variant=minbase",
            f"--include={package},dovecot-imapd,netbase",
            "bookworm",
        ]
        subprocess.run([*command, root, *mirror], check=True, stdout=subprocess.DEVNULL)


def set_up(root: Path, names: list[str]) -> None:
    """Gives every name a Unix account in `root`, and empties the mailboxes.

    Mail to the alias `gone` is accepted, and then bounces.
    """
    system = [line for line in (root / "etc/passwd").read_text().splitlines() if ":sample:" not in line]
    samples = [
        f"{name}::{uid}:100:sample:/tmp:/bin/sh" for uid, name in enumerate([SENDER, *names], FIRST_UID)
    ]
    (root / "etc/passwd").write_text("\n".join([*system, *samples, ""]))
    (root / "etc/hosts").write_text(f"127.0.0.1 {HOST} localhost\n")
    (root / "etc/mailname").write_text(f"{HOST}\n")
    (root / "etc/aliases").write_text("gone: missing-one, missing-two\n")
    for box in (root / "var/mail").iterdir():
        box.unlink()


def listens(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


def measure(root: Path, start_command: str) -> dict[str, object]:
    socket.sethostname(HOST)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    set_up(root, names := [f"sample{number:04}" for number in range(PEOPLE)])
    script = (
        f"mount -t proc proc /proc && echo {SENDER}:{PASSWORD} | chpasswd && rm -f /run/*/*.pid && "
        f"{start_command} && dovecot"
    )
    subprocess.run(["chroot", root, "sh", "-c", script], check=True, stdout=sys.stderr)
    wait_until(lambda: listens(25) and listens(143))
    chosen = {
        "smtp_url": "smtp://127.0.0.1",
        "mail_from": f"{SENDER}@{HOST}",
        "bounce_imap_url": f"imap://{SENDER}:{PASSWORD}@127.0.0.1",
    }
    with tempfile.TemporaryDirectory() as folder, closing(Service(folder, **chosen)) as service:
        *people, gone = [service.account(name, email=f"{name}@{HOST}") for name in (*names, "gone")]
        service.start()
        job, start = service.start_job([*people, gone]), time.monotonic()
        service.finished(job, 600)
        handed_over = time.monotonic() - start
        boxes = [root / "var/mail" / name for name in names]
        with suppress(AssertionError):
            wait_until(lambda: all(box.exists() and box.stat().st_size for box in boxes), 120)
        delivered = time.monotonic() - start
        wait_until(lambda: service.delivery(gone)["state"] == "bounced", 60, "the bounce")
        mails = [Mail([], each.as_bytes()) for box in boxes if box.exists() for each in mailbox.mbox(box)]
        counts = service.admin.get(job).json()
        return {
            "in_mailboxes": len(mails),
            "links_that_open": sum(
                service.http.get(link).is_success for link in {mail.link for mail in mails}
            ),
            "sent": counts["sent"],
            "failed": counts["failed"],
            "handed_over_s": round(handed_over, 1),
            "delivered_s": round(delivered, 1),
            "bounce": service.delivery(gone)["reply"],
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("servers", nargs="*", default=list(SERVERS))
    given = parser.parse_args()
    for name in given.servers:
        root, (package, start_command) = given.folder / name, SERVERS[name]
        if os.getpid() == 1:  # In the namespaces, whose processes all end with this one.
            print(json.dumps({name: measure(root, start_command)}), flush=True)
            continue
        given.folder.mkdir(parents=True, exist_ok=True)
        install(root, package)
        apart = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
        subprocess.run([*apart, sys.executable, "-m", __spec__.name, given.folder, name], check=True)


if __name__ == "__main__":
    main()
