# Its sessions hang on the hash, so they end with it.
title: Devise
is_framework: true
checked: Sample hash
recognised_by: [.encrypted_password, .reset_password_token]
any_table: true
table: users
columns:
  id: id
  username: email
  email: email
  password_hash: encrypted_password
if_present: {verified: confirmed_at, admin: admin, deleted: deleted_at}
hashes:
  - {scheme: bcrypt, variant: 2a}
password: {pepper: append, pepper_optional: true}
pending_resets:
  - {clear: reset_password_token}
  - {clear: reset_password_sent_at}
sign_out:
  - {clear: remember_token}
with_password:
  - {set: {locked_at: null, unlock_token: null}, when: {column: failed_attempts, at_least: 3}}
  - {set: {failed_attempts: 0}}
remains: {}
notes:
  - If the app sets `config.pepper`, that is ACCOUNTS_PEPPER.
  - A lock with three or more failed attempts counts as one from wrong tries, and a reset lifts it.
caseless_names: true
