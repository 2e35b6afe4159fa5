title: better-auth with Drizzle
is_framework: true
checked: Sample hash
recognised_by: [.email_verified, account.provider_id]
table: user
join: {account.user_id: id}
where: {account.provider_id: credential}
columns:
  id: id
  username: email
  email: email
  password_hash: account.password
  verified: email_verified
hashes:
  - {scheme: better_auth}
password: {normalize: NFKC}
admin:
  - {column: role, lists: admin}
deactivated:
  - {column: banned, unless: {column: ban_expires, within_hours: 0}}
pending_resets:
  - {delete: verification, join: {verification.value: id}}
sign_out:
  - {delete: session, join: {session.user_id: id}, otherwise: sessions}
remains: {api_keys: apikey}
notes: With its cookie cache or secondary storage on, a session outlives its row.
caseless_names: true
