title: AdGuard Home
checked: Read
recognised_by: [schema_version, dns, users]
accounts: users
fields: {username: name, password_hash: password}
default_hash: {scheme: bcrypt, variant: 2a, cost: 10}
remains: {sessions: true, restart: true}
notes:
  - Until it restarts, AdGuard Home writes the old hashes back whenever it saves its settings.
