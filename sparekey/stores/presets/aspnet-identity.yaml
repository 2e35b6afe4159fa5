title: ASP.NET Core Identity
is_framework: true
checked: Sample hash
recognised_by: [.SecurityStamp, .NormalizedUserName]
any_table: true
table: AspNetUsers
columns:
  id: Id
  username: UserName
  email: Email
  password_hash: PasswordHash
  verified: EmailConfirmed
hashes:
  - {scheme: aspnet}
admin:
  - column: AspNetRoles.NormalizedName
    one_of: [ADMIN, ADMINISTRATOR, ADMINISTRATORS]
    join: {AspNetUserRoles.UserId: Id, AspNetRoles.Id: AspNetUserRoles.RoleId}
sign_out:
  - {renew: SecurityStamp, otherwise: sessions}
  - {renew: ConcurrencyStamp}
with_password:
  - {clear: LockoutEnd, when: {column: LockoutEnd, within_hours: 24}}
  - {set: {AccessFailedCount: 0}}
remains: {sessions_linger: true}
accounted_for: [AspNetUserTokens]  # They are other providers' tokens, and the second factor.
notes: A lockout that ends within a day counts as one from wrong tries, and is lifted. A longer one is a ban.
caseless_names: true
