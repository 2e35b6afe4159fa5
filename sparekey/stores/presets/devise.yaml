# Its sessions hang on the hash, so they end with it.
title: Devise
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
sign_out:
  - {clear: reset_password_token}
  - {clear: remember_token}
remains: {}
notes: If the app sets `config.pepper`, that is ACCOUNTS_PEPPER.
caseless_names: true
