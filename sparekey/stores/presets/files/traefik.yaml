title: Traefik's usersFile
is_framework: true
format: htpasswd
remains: {restart: true}
