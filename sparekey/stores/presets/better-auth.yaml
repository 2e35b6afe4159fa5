title: better-auth
is_framework: true
checked: Sample hash
recognised_by: [.emailVerified, account.providerId]
table: user
join: {account.userId: id}
where: {account.providerId: credential}
columns:
  id: id
  username: email
  email: email
  password_hash: account.password
  verified: emailVerified
hashes:
  - {scheme: better_auth}
password: {normalize: NFKC}
admin:
  - {column: role, lists: admin}
deactivated:
  - {column: banned, unless: {column: banExpires, within_hours: 0}}
pending_resets:
  - {delete: verification, join: {verification.value: id}}
sign_out:
  - {delete: session, join: {session.userId: id}, otherwise: sessions}
remains: {api_keys: apikey}
notes: With its cookie cache or secondary storage on, a session outlives its row.
caseless_names: true
