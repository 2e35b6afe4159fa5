title: Authelia
checked: Read
recognised_by: [users.*.displayname, users.*.password]
accounts: users
fields: {password_hash: password, email: email, disabled: disabled, language: locale}
default_hash: {scheme: argon2id, memory_kib: 65536, cost: 3, lanes: 4}
pause_seconds: 0.75  # Its watcher drops a change that comes within half a second of the last.
remains: {sessions: true, restart: true}
notes:
  - "With `watch: true`, Authelia sees a change at once. Then put `remains: {restart: false}` in the preset."
