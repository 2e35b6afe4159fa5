# Its sessions hang on the hash, so they end with it.
title: Django
is_framework: true
checked: Own code
recognised_by: [.password, .last_login, django_content_type]
any_table: true
table: auth_user
columns:
  id: id
  username: username
  email: email
  password_hash: password
  active: is_active
  admin: is_superuser
if_present: {created_at: date_joined}
hashes:
  - {scheme: pbkdf2_sha256}
  - {scheme: argon2id, prefix: argon2, memory_kib: 102400, cost: 2, lanes: 8}
  - {scheme: django_scrypt}
  - {scheme: bcrypt_sha256}
  - {scheme: bcrypt, prefix: bcrypt$}
empty_hash_is_sso: false
remains: {api_keys: authtoken_token, sessions: token_blacklist_outstandingtoken}
can: [register, change_address]
no_address: ""
defaults: {first_name: "", last_name: "", is_staff: false}
owns_sessionid_cookie: true
