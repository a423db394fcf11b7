# Closebell on one machine. Copy .env.example to .env, fill it in, and run `docker compose up --build --wait`.
# docs/deploy.md has the rest.
name: closebell

x-confined: &confined
  networks: [private]
  restart: unless-stopped
  init: true # as process 1, a worker that is still compiling would ignore SIGTERM
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: { driver: local } # it rotates its files

x-closebell: &closebell
  <<: *confined
  image: closebell:0.1.0
  pull_policy: never # `migrate` builds it

x-settings: &settings
  CLOSEBELL_DATABASE_URL: postgresql://closebell:${POSTGRES_PASSWORD:?set it in .env, as .env.example shows}@postgres:5432/closebell
  CLOSEBELL_BACKEND: ${CLOSEBELL_BACKEND:-celery}
  CLOSEBELL_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env, as .env.example shows}@redis:6379/0
  CLOSEBELL_DASK_ADDRESS: tcp://dask-scheduler:8786
  CLOSEBELL_TASK_SECONDS: "900"

services:
  postgres:
    <<: *confined
    image: postgres:18.6
    user: postgres
    command: [postgres, -c, max_connections=200]
    environment:
      POSTGRES_USER: closebell
      POSTGRES_DB: closebell
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env, as .env.example shows}
    volumes: ["ledger:/var/lib/postgresql"]
    tmpfs: [/tmp, "/var/run/postgresql:mode=1777"]
    shm_size: 256m
    stop_grace_period: 1m
    healthcheck:
      # Over TCP: while the image sets up a new database, a server that is about to stop answers on the socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, closebell]
      interval: 5s
      start_period: 1m

  # It saves nothing: the ledger sends lost messages again.
  redis:
    <<: *confined
    image: redis:8.2.2
    user: redis
    command:
      - redis-server
      - --bind
      - 0.0.0.0
      - --port
      - "6379"
      - --save
      - ""
      - --requirepass
      - ${REDIS_PASSWORD:?set it in .env, as .env.example shows}
    healthcheck:
      test: [CMD, bash, -c, ": < /dev/tcp/127.0.0.1/6379"]
      interval: 5s

  # Whoever reaches Dask's ports can run code, so never publish them.
  dask-scheduler:
    <<: *closebell
    profiles: [dask]
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8787/health', trust_env=False).raise_for_status()"]
      interval: 10s
      start_period: 1m

  migrate:
    <<: *closebell
    build: { context: ., dockerfile: deploy/Dockerfile }
    command: [closebell, db, upgrade]
    environment: *settings
    restart: "no"
    depends_on:
      postgres: { condition: service_healthy }

  scheduler:
    <<: *closebell
    command: [closebell, serve, --host, 0.0.0.0, --port, "8000"]
    environment: *settings
    networks: [private, public]
    ports: ["127.0.0.1:${SCHEDULER_PORT:-8000}:8000"]
    stop_grace_period: 40s # it gives open requests 20 s
    # Not on Redis or Dask: it waits for those by itself, as workers do.
    depends_on:
      migrate: { condition: service_completed_successfully }
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/readyz', trust_env=False, timeout=20).raise_for_status()"]
      interval: 10s
      start_period: 1m

  worker:
    <<: *closebell
    command: [closebell, worker, --concurrency, "2"]
    environment:
      <<: *settings
      CLOSEBELL_ALIVE_FILE: /tmp/alive
    deploy:
      replicas: ${WORKERS:-2}
      resources:
        limits: { memory: 5g } # each of the two processes needs 2 GB on a million positions
    stop_grace_period: 18m # above CLOSEBELL_TASK_SECONDS; it leaves as soon as its tasks are done
    depends_on:
      migrate: { condition: service_completed_successfully }
    healthcheck:
      test: [CMD, sh, -c, "find /tmp/alive -mmin -1 | grep -q ."]
      interval: 10s
      start_period: 10m # it compiles its kernels first

networks:
  private: { internal: true }
  public: {}

volumes:
  ledger: {}
