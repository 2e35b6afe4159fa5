title: Jellyfin
checked: Read
recognised_by: [.AuthenticationProviderId, .InvalidLoginAttemptCount]
table: Users
columns:
  id: Id
  username: Username
  password_hash: Password
hashes:
  - {scheme: jellyfin}
admin:
  - {column: Permissions.Value, join: {Permissions.UserId: Id}, where: {Permissions.Kind: 0}}
sso:
  - column: AuthenticationProviderId
    not_one_of: Jellyfin.Server.Implementations.Users.DefaultAuthenticationProvider
# Wrong tries and an admin's ban set the same permission. Only the count tells them apart.
deactivated:
  - column: Permissions.Value
    join: {Permissions.UserId: Id}
    where: {Permissions.Kind: 2}
    unless: {column: InvalidLoginAttemptCount, at_least: 3}
with_password:
  - set: {Permissions.Value: 0}
    join: {Permissions.UserId: Id}
    where: {Permissions.Kind: 2}
    when: {column: InvalidLoginAttemptCount, at_least: 3}
  - {set: {InvalidLoginAttemptCount: 0}}
remains: {sessions: true}
accounted_for: [Devices]
notes:
  - Before 10.11.9 it keeps its users in memory, and writes the old hash back. Upgrade it first.
  - Its tokens are in memory, so signed-in devices stay. An account with no password is left alone.
caseless_names: true
api:
  checked: Read
  recognised_by: {request: GET /System/Info/Public, ok: body.ProductName == 'Jellyfin Server'}
  token:
    headers: {Authorization: 'MediaBrowser Token="{token}"'}
    hint: Make one under Dashboard, API Keys.
  list: {request: GET /Users}
  get: {request: "GET /Users/{id}"}
  fields:
    id: Id
    username: Name
    # Wrong tries and an admin's ban set the same flag. Only the count tells them apart.
    active: >-
      Policy | !IsDisabled || (LoginAttemptsBeforeLockout > `0`
      && InvalidLoginAttemptCount >= LoginAttemptsBeforeLockout)
    admin: Policy.IsAdministrator
    sso: "!ends_with(Policy.AuthenticationProviderId, '.DefaultAuthenticationProvider')"
    identity: Id
  check:
    - request: POST /Users/AuthenticateByName
      # A sign-in ends any earlier session that has the same DeviceId.
      headers: {Authorization: 'MediaBrowser Client="Sparekey", Device="Sparekey", DeviceId="{nonce}", Version="1"'}
      json: {Username: "{username}", Pw: "{password}"}
      blocked: 403  # It is disabled, outside its hours, or at its limit of sessions.
      wrong: 401
      as: signed_in
    - request: POST /Sessions/Logout
      headers: {Authorization: 'MediaBrowser Token="{signed_in.body.AccessToken}"'}
  set:
    - {request: POST /Users/Password, query: {userId: "{id}"}, json: {NewPw: "{password}"}}
    - request: POST /Users/{id}/Policy  # It resets each field that is not sent back.
      when: >-
        account.Policy | IsDisabled && LoginAttemptsBeforeLockout > `0`
        && InvalidLoginAttemptCount >= LoginAttemptsBeforeLockout
      json: "{merge(account.Policy, {IsDisabled: `false`, InvalidLoginAttemptCount: `0`})}"
  locks_at: {failures: 3}
  remains: []
  caseless_names: true
  notes: This needs Jellyfin 10.9 or later. A reset enables an account that wrong tries have disabled.
