# Put SIMTELL_TOKEN and POSTGRES_PASSWORD in a file named .env beside this one. See docs/operations.md.
name: simtell

x-settings: &settings
  SIMTELL_DATABASE_URL: postgresql://simtell@postgres:5432/simtell
  SIMTELL_BROKER_URL: redis://redis:6379/0
  # Kept out of the URL, so that it may hold any character.
  PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
  SIMTELL_JOB_PROCESSES: ${SIMTELL_JOB_PROCESSES:-}
  SIMTELL_JOB_THREADS: ${SIMTELL_JOB_THREADS:-}
  SIMTELL_JOB_MEMORY_MB: ${SIMTELL_JOB_MEMORY_MB:-}
  SIMTELL_JOB_SECONDS: ${SIMTELL_JOB_SECONDS:-}
  SIMTELL_FACTORIZATION: ${SIMTELL_FACTORIZATION:-}
  SIMTELL_LOG_LEVEL: ${SIMTELL_LOG_LEVEL:-}

x-simtell: &simtell
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_healthy

services:
  api:
    <<: *simtell
    environment:
      <<: *settings
      SIMTELL_TOKEN: ${SIMTELL_TOKEN:?Set SIMTELL_TOKEN in .env}
      SIMTELL_READ_TOKEN: ${SIMTELL_READ_TOKEN:-}
      SIMTELL_ROOT_PATH: ${SIMTELL_ROOT_PATH:-}
    ports:
      - 127.0.0.1:8000:8000

  worker:
    <<: *simtell
    command: ["simtell", "worker"]
    environment: *settings
    # A worker has no port. The API's /ready says whether one is alive.
    healthcheck:
      disable: true

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: simtell
      POSTGRES_DB: simtell
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--port", "5432", "--username", "simtell"]
      interval: 2s
      retries: 30

  redis:
    image: redis:7
    restart: unless-stopped
    # It holds only hints, so it saves nothing.
    command: ["redis-server", "--port", "6379", "--save", ""]
    healthcheck:
      test: ["CMD", "redis-cli", "-p", "6379", "ping"]
      interval: 2s
      retries: 30

volumes:
  database:
