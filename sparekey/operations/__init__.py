"""Running an installation: start-up, the supervisor, `doctor` and backups."""
