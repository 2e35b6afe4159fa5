title: Traefik's usersFile
checked: Read
is_framework: true
format: htpasswd
remains: {restart: true}
