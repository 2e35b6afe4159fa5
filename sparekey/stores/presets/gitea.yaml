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
api:
  checked: Own login
  recognised_by: {request: GET /api/healthz, ok: 'body.checks."database:ping"'}
  token:
    headers: {Authorization: "token {token}"}
    hint: Make one under Settings, Applications, with the scopes write:admin and read:user.
  user: {basic: ["{admin}", "{admin_password}"]}
  list:
    request: GET /api/v1/admin/users
    query: {page: "{page}", limit: 1000}  # It gives at most MAX_RESPONSE_ITEMS, by default 50.
    total: headers."x-total-count"
  get:
    request: GET /api/v1/users/search
    query: {uid: "{id}"}
    pick: body.data[0]
    missing: body.data == `[]`
  find: {request: GET /api/v1/users/search, query: {q: "{text}", limit: 50}, pick: body.data}
  fields:
    id: id
    username: login
    email: email
    active: active && !prohibit_login
    admin: is_admin
    sso: source_id  # For most such accounts, Gitea answers 200 to a new password and ignores it.
    identity: created
    language: language
  check:
    # HTTP Basic opens no session. But it takes an access token in place of a password, and its 401 may
    # only mean that the account has a second factor. In both cases the login form decides.
    - request: GET /api/v1/user
      when: "!match(password, '^[0-9a-f]{40}$|^eyJ')"
      basic: ["{username}", "{password}"]
      second_factor: contains(body.message, 'must change your password')
      blocked: 403
      ok: status == `401` || to_string(body.id) == id
      as: by_basic
    - request: POST /user/login
      when: "!by_basic || by_basic.status == `401`"
      form: {user_name: "{username}", password: "{password}"}
      html: true
      second_factor: status == `303` && match(headers.location, '/user/(two_factor|webauthn)$')
      blocked: status == `403` || match(text, '(?:class|name)="[^"]*(captcha|turnstile)')
      wrong: 200
      ok: status == `303` && cookies.lang  # A proxy's redirect does not set that cookie.
      as: by_form
    - request: POST /user/logout
      when: by_form
      headers: {Cookie: "{join('; ', items(by_form.cookies)[*].join('=', @))}"}
  set:
    request: PATCH /api/v1/admin/users/{username}
    json:
      password: "{password}"
      must_change_password: false
      source_id: "{account.source_id}"
      login_name: "{account.login_name || username}"  # It refuses an empty one.
    refused: match(body.message, '(?i)password') && (status == `400` || status == `422`)
  remains: [sessions, api_keys]
  caseless_names: true
  max_password_bytes: 255
  notes:
    - A reset ends remember-me. Open sessions stay, as do access tokens and SSH keys.
    - Links go to an account's primary address only.
    - Its API demands a `login_name`, so an empty one becomes the username. Local accounts do not use it.
