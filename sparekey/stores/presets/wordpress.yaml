# Its cookies hang on the hash, so they end with it.
title: WordPress
is_framework: true
checked: Sample hash of 6.1; 6.8 read
recognised_by: [.user_activation_key]
table_prefix: wp_
table: "{prefix}users"
columns:
  id: ID
  username: user_login
  email: user_email
  password_hash: user_pass
hashes:
  - {scheme: phpass}
  - {scheme: wordpress}
  - {scheme: bcrypt, variant: 2y, cost: 10}
password: {trim: true, escape_quotes: true}
admin:
  - column: "{prefix}usermeta.meta_value"
    contains: '"administrator"'
    join: {"{prefix}usermeta.user_id": ID}
    where: {"{prefix}usermeta.meta_key": "{prefix}capabilities"}
deactivated:
  - {column: deleted}
  - {column: spam}
pending_resets:
  - clear: user_activation_key
sign_out:
  - delete: "{prefix}usermeta"
    join: {"{prefix}usermeta.user_id": ID}
    where: {"{prefix}usermeta.meta_key": session_tokens}
remains: {api_keys: true}
notes: "With a persistent object cache it keeps the old hash. Then add `restart: true` to `remains`."
can: [change_address]
caseless_names: true
no_address: ""
