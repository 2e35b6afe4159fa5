"""The mail templates, a folder for each mail, with their layout and the translations of mails and pages."""
