"""A stand-in for a mail server, for trying the examples: it prints each mail and delivers none."""

import email
import email.policy
import signal
from contextlib import suppress

from aiosmtpd.controller import Controller


class Printer:
    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.original_content, policy=email.policy.default)
        print(f"To: {mail['To']}\nSubject: {mail['Subject']}\n", flush=True)
        print(mail.get_body(("plain",)).get_content().replace("\r\n", "\n"), flush=True)
        return "250 Printed"


Controller(Printer(), hostname="127.0.0.1", port=1025).start()
with suppress(KeyboardInterrupt):
    signal.pause()
