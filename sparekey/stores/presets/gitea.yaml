title: Gitea
checked: Own login
recognised_by: [.passwd_hash_algo, .lower_name]
table: user
columns:
  id: id
  username: name
  email: email
  password_hash: passwd
  active: is_active
  admin: is_admin
if_present: {updated_at: updated_unix, language: language}
addresses:
  - {column: email_address.email, join: {email_address.uid: id}, confirmed: email_address.is_activated}
# Each row names its own algorithm, so Gitea reads any of these, whichever it is set to.
hashes:
  - formula: hex(pbkdf2(sha256, password, unhex(salt), cost, 50))
    cost: 50000
    salt: hex(random(16))
    columns: {salt: "{salt}", passwd_hash_algo: "pbkdf2${cost}$50"}
  - scheme: bcrypt
    variant: 2a
    cost: 10
    salt: hex(random(16))
    columns: {salt: "{salt}", passwd_hash_algo: "bcrypt${cost}"}
  - formula: hex(argon2id(password, unhex(salt), cost, 65536, 8, 50))
    cost: 2
    salt: hex(random(16))
    columns: {salt: "{salt}", passwd_hash_algo: "argon2${cost}$65536$8$50"}
  - formula: hex(scrypt(password, unhex(salt), cost, 16, 2, 50))
    cost: 65536
    salt: hex(random(16))
    columns: {salt: "{salt}", passwd_hash_algo: "scrypt${cost}$16$2$50"}
not_people:
  - {column: type, not_one_of: 0}
sso:
  - {column: login_type, one_of: [2, 3, 4, 5, 7]}  # With 6, OAuth2, a password works too.
deactivated:
  - {column: prohibit_login}
sign_out:
  - {delete: auth_token, join: {auth_token.user_id: id}}
with_password:
  - {set: {must_change_password: false}}
remains: {sessions: true, api_keys: [access_token, oauth2_grant]}
accounted_for: [external_login_user, action_runner, action_runner_token, action_task]
notes: A reset ends remember-me. Open sessions stay, as do access tokens and SSH keys.
caseless_names: true
