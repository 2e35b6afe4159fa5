title: ASP.NET Core Identity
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
remains: {sessions_linger: true}
notes: A reset does not lift a lockout.
caseless_names: true
