# A shared server. Put DALAB_DB_PASSWORD in .env first; docs/deployment.md has the steps.
x-dalab: &dalab
  build: .
  init: true
  environment:
    DALAB_DATABASE_URL: postgresql://dalab@postgres:5432/dalab
    DALAB_BROKER_URL: redis://redis:6379/0
    DALAB_REQUIRE_TOKEN: "true"
    PGPASSWORD: ${DALAB_DB_PASSWORD:?set DALAB_DB_PASSWORD in .env}
    PYTHONPATH: /lab/plugins
    # From .env too. An empty one keeps its default.
    DALAB_PROGRAMS: ${DALAB_PROGRAMS:-}
    DALAB_ROOT_PATH: ${DALAB_ROOT_PATH:-}
    DALAB_LOG_LEVEL: ${DALAB_LOG_LEVEL:-}
    DALAB_LEASE_SECONDS: ${DALAB_LEASE_SECONDS:-}
    DALAB_CHECKPOINT_SECONDS: ${DALAB_CHECKPOINT_SECONDS:-}
    DALAB_MAX_BODY_MB: ${DALAB_MAX_BODY_MB:-}
    DALAB_MAX_UPLOAD_MB: ${DALAB_MAX_UPLOAD_MB:-}
    DALAB_MAX_READING_MB: ${DALAB_MAX_READING_MB:-}
    DALAB_MAX_REPLAY_SECONDS: ${DALAB_MAX_REPLAY_SECONDS:-}
    DALAB_MAX_READING_SECONDS: ${DALAB_MAX_READING_SECONDS:-}
    DALAB_MAX_HELPERS: ${DALAB_MAX_HELPERS:-}
    DALAB_MAX_HELPER_SECONDS: ${DALAB_MAX_HELPER_SECONDS:-}
    DALAB_MAX_NESTING: ${DALAB_MAX_NESTING:-}
    DALAB_MAX_YAML_ALIASES: ${DALAB_MAX_YAML_ALIASES:-}
    DALAB_MAX_STATE_SIZE: ${DALAB_MAX_STATE_SIZE:-}
    DALAB_MAX_MEMBERS: ${DALAB_MAX_MEMBERS:-}
    DALAB_MAX_RUNS: ${DALAB_MAX_RUNS:-}
    DALAB_MAX_STEPS: ${DALAB_MAX_STEPS:-}
    DALAB_MAX_STUDY_VALUES: ${DALAB_MAX_STUDY_VALUES:-}
    DALAB_MAX_MEMORY_MB: ${DALAB_MAX_MEMORY_MB:-}
    DALAB_MAX_OUTPUT_MB: ${DALAB_MAX_OUTPUT_MB:-}
    DALAB_MAX_RESTART_MB: ${DALAB_MAX_RESTART_MB:-}
    DALAB_MAX_RUN_SECONDS: ${DALAB_MAX_RUN_SECONDS:-}
    DALAB_MAX_QUEUED_RUNS: ${DALAB_MAX_QUEUED_RUNS:-}

# The lab's own programs and plug-ins
x-lab: &lab ${DALAB_LAB_DIR:-./lab}:/lab:ro

x-after-migration: &after-migration
  restart: unless-stopped
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: dalab
      POSTGRES_PASSWORD: ${DALAB_DB_PASSWORD:?set DALAB_DB_PASSWORD in .env}
    volumes: [database:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=dalab]
      interval: 5s
      retries: 20

  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""]  # it holds nothing that the database cannot replace
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  migrate:
    <<: *dalab
    command: [dalab, migrate]
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: [*dalab, *after-migration]
    command: [dalab, api, --host, 0.0.0.0, --port, "8000"]
    ports: ["${DALAB_PORT:-8000}:8000"]
    volumes: [*lab]
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/health', trust_env=False).raise_for_status()"]
      interval: 10s
      start_period: 20s

  worker:
    <<: [*dalab, *after-migration]
    command: [dalab, worker, --workers, "${DALAB_WORKERS:-2}"]
    volumes: [kernels:/home/dalab/kernels, *lab]
    stop_grace_period: 15s
    healthcheck:
      test: [CMD, dalab, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 30s

volumes:
  database:
  kernels:
