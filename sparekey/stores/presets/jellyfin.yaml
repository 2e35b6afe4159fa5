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
