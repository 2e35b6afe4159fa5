title: MediaWiki
is_framework: true  # Each wiki has a name of its own.
checked: Own login
recognised_by: [.user_newpassword, .user_touched]
table_prefix: ""
table: "{prefix}user"
columns:
  id: user_id
  username: user_name
  email: user_email
  password_hash: user_password
  updated_at: user_touched
hashes:
  - formula: base64(pbkdf2(sha512, password, unbase64(salt), cost, 64))
    cost: 30000
    salt: base64(random(16))
    layout: ":pbkdf2:sha512:{cost}:64:{salt}:{digest}"
  - {scheme: argon2id, prefix: ":argon2:", memory_kib: 65536, cost: 4}
password: {normalize: NFC}
not_people:
  - {column: user_token, contains: INVALID}  # A new token would make a system user a real one.
admin:
  - column: "{prefix}user_groups.ug_group"
    one_of: [sysop, bureaucrat]
    join: {"{prefix}user_groups.ug_user": user_id}
    where: {"{prefix}user_groups.ug_expiry": null}
pending_resets:
  - {set: {user_newpassword: "", user_newpass_time: null}}
sign_out:
  - {renew: user_token, otherwise: sessions}
with_password:
  - {clear: user_password_expires}
remains: {sessions_linger: true, api_keys: "{prefix}bot_passwords"}
notes: With an object cache, sessions last up to an hour more, and its throttle on wrong tries stays.
caseless_names: true
time_format: "%Y%m%d%H%M%S"
