title: Tiny Tiny RSS
checked: Read
recognised_by: [.pwd_hash, ttrss_feeds]
table: ttrss_users
columns:
  id: id
  username: login
  email: email
  password_hash: pwd_hash
# The salt is kept, since older versions derive the key of the second factor from it.
hashes:
  - {formula: "hex(sha512(column('salt') + password))", prefix: "SSHA-512:"}
  - {formula: "hex(sha256(column('salt') + password))", prefix: "MODE2:"}
password: {trim: true, strips_tags: true}
admin:
  - {column: access_level, at_least: 10}
deactivated:
  - {column: access_level, one_of: -2}
pending_resets:
  - {clear: resetpass_token}
# Its sessions hang on the hash, so they end with it.
remains: {api_keys: [ttrss_app_passwords, ttrss_access_keys]}
can: [change_address]
caseless_names: true
no_address: ""
