"""One folder a mail, one layout, and the translations of mails and pages."""
