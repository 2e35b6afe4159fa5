title: An htpasswd file
checked: Own login of nginx and Radicale
is_framework: true
format: htpasswd
default_hash: {scheme: sha512_crypt}  # For a file of DES or yescrypt hashes, whose reader uses crypt(3).
remains: {}  # Basic authentication has no sessions.
notes:
  - nginx, Apache and Radicale see a change at once. Traefik does not, so for that add `--kind traefik`.
