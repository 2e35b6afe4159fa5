# Secrets and settings go in .env, beside this file. docs/deployment.md shows how to make it.
name: sparekey

x-sparekey: &sparekey
  build: .
  env_file: .env
  environment:
    SPAREKEY_DATABASE_URL: postgresql://sparekey:${POSTGRES_PASSWORD:?set it in .env}@postgres/sparekey
    SPAREKEY_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
    SPAREKEY_SECRET_KEY: ${SPAREKEY_SECRET_KEY:?set it in .env}
    SPAREKEY_ADMIN_API_KEY: ${SPAREKEY_ADMIN_API_KEY:?set it in .env}
    SPAREKEY_BASE_URL: ${SPAREKEY_BASE_URL:-http://localhost:8000}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 60s  # mail in flight is finished first
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  migrate:
    <<: *sparekey
    command: [migrate]
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      postgres: {condition: service_healthy}

  api:  # its health check is the image's
    <<: *sparekey
    command: [api, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *sparekey
    command: [worker]
    deploy: {replicas: 2}
    healthcheck:
      test: [CMD, sparekey, doctor]
      interval: 5m  # it signs in to the relay
      timeout: 1m
      start_period: 1m
      start_interval: 5s

  postgres:
    image: postgres:17-alpine
    user: postgres
    environment:
      POSTGRES_USER: sparekey
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      # Over TCP, since the image's first start runs a temporary server on the socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sparekey]
      interval: 5s
      start_period: 1m

  redis:
    image: redis:7.4-alpine
    user: redis
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?set it in .env}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    volumes: ["redis:/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
      start_period: 1m

  mail:  # catches every mail, and shows it at http://localhost:8025
    image: axllent/mailpit:v1.27
    profiles: [mail]
    user: "65534"
    ports: ["127.0.0.1:8025:8025"]
    healthcheck:
      test: [CMD, /mailpit, readyz]
      interval: 5s

volumes:
  postgres:
  redis:
