"""Measures reset mails a second with and without DKIM (RSA-2048), beside OpenSSL's rate on all cores."""

import argparse
import asyncio
import json
import os
import subprocess
from contextlib import ExitStack

from benchmarks.stage import staged
from benchmarks.work import MAILS, Target, medians


def openssl_signatures_per_s() -> float:
    command = f"openssl speed -mr -seconds 2 -multi {os.cpu_count()} rsa2048"
    said = subprocess.run(command.split(), capture_output=True, text=True, check=True).stdout
    return sum(
        float(line.split(":")[4].split()[0]) for line in said.splitlines() if line.startswith("Got: +F2")
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="they take turns, and medians are shown")
    rounds = parser.parse_args().rounds
    accounts, targets, figures = MAILS * rounds + 100, {}, []
    with ExitStack() as held:
        for name in ("unsigned", "signed"):
            service, arrivals = held.enter_context(staged(accounts, dkim=name == "signed"))
            targets[name] = Target(service.start().port, arrivals, iter(range(accounts)))
            asyncio.run(targets[name].warm_up())
        for _ in range(rounds):
            rates = {name: asyncio.run(target.mails_per_s()) for name, target in targets.items()}
            figures.append(rates | {"openssl": openssl_signatures_per_s()})
    print(json.dumps(medians(figures)))


if __name__ == "__main__":
    main()
