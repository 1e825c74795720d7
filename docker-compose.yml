# It needs RUNNEL_SECRET, NATS_PASSWORD and POSTGRES_PASSWORD in .env. See docs/deployment.md.
x-image: &image
  image: runnel
  build: { context: ., dockerfile: deploy/Dockerfile }

x-service: &service
  <<: *image
  restart: unless-stopped
  stop_grace_period: 20s
  environment: &environment
    NATS_URL: nats://runnel:${NATS_PASSWORD:?}@nats:4222
    DATABASE_URL: postgres://runnel:${POSTGRES_PASSWORD:?}@postgres:5432/runnel
    RUNNEL_SECRET: ${RUNNEL_SECRET:?}
    RUNNEL_CONFIG: /etc/runnel/runnel.yaml
    OTEL_EXPORTER_OTLP_ENDPOINT: http://jaeger:4318
    RUNNEL_JAEGER_URL: http://127.0.0.1:16686
    RUNNEL_NATS_FOLDER: /data
  # NATS's volume is there only so that its free space can be watched.
  volumes: ['./deploy/runnel.yaml:/etc/runnel/runnel.yaml:ro', 'nats:/data:ro']
  depends_on:
    nats: { condition: service_healthy }
  healthcheck:
    test: [CMD, wget, -qO-, 'http://127.0.0.1:8470/readyz']
    interval: 5s
    start_period: 30s

# The executor calls models, and the command API checks a provider's key when it is asked to.
x-with-keys: &with-keys
  <<: *service
  environment:
    <<: *environment
    ANTHROPIC_API_KEY: ${ANTHROPIC_API_KEY:-}
    OPENAI_API_KEY: ${OPENAI_API_KEY:-}

services:
  command-api: { <<: *with-keys, command: [serve, command-api, --host, 0.0.0.0] }
  stream-gateway: { <<: *service, command: [serve, stream-gateway, --host, 0.0.0.0] }
  run-executor: { <<: *with-keys, command: [serve, run-executor, --host, 0.0.0.0] }
  projector: { <<: *service, command: [serve, projector, --host, 0.0.0.0] }
  memory: { <<: *service, command: [serve, memory, --host, 0.0.0.0] }
  billing: { <<: *service, command: [serve, billing, --host, 0.0.0.0] }
  audit: { <<: *service, command: [serve, audit, --host, 0.0.0.0] }
  webhooks: { <<: *service, command: [serve, webhooks, --host, 0.0.0.0] }

  proxy:
    image: nginx:1.28-alpine
    restart: unless-stopped
    ports: ['127.0.0.1:8470:8470']
    volumes: ['./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro']
    depends_on:
      command-api: { condition: service_healthy }
      stream-gateway: { condition: service_healthy }
    healthcheck:
      test: [CMD, wget, -qO-, 'http://127.0.0.1:8470/readyz']
      interval: 5s

  # The accounts of NATS derive from RUNNEL_SECRET, so its file is written at each start.
  nats-config:
    <<: *image
    command: [secret, nats-config, --store-dir, /data, --out, /config/nats.conf]
    environment:
      RUNNEL_SECRET: ${RUNNEL_SECRET:?}
      NATS_PASSWORD: ${NATS_PASSWORD:?}
    volumes: ['nats-config:/config']

  nats:
    image: nats:2.14-alpine
    restart: unless-stopped
    command: [--config, /config/nats.conf, --http_port, '8222']
    volumes: ['nats-config:/config:ro', 'nats:/data']
    depends_on:
      nats-config: { condition: service_completed_successfully }
    healthcheck:
      # After a failed write NATS stores nothing until it is restarted, so one that turns unhealthy is ended.
      test:
        - CMD-SHELL
        - >-
          wget -qO- http://127.0.0.1:8222/healthz && exec touch /dev/shm/healthy;
          rm /dev/shm/healthy && kill 1; exit 1
      interval: 2s
      # After a crash it reads the whole log.
      start_period: 30m

  postgres:
    image: postgres:18-alpine
    restart: unless-stopped
    # Whatever a crash loses is read from the log again.
    command: [-c, synchronous_commit=off, -c, jit=off, -c, max_connections=200]
    environment:
      POSTGRES_USER: runnel
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ['postgres:/var/lib/postgresql']
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, runnel]
      interval: 2s

  jaeger:
    image: jaegertracing/jaeger:2.11.0
    restart: unless-stopped
    ports: ['127.0.0.1:16686:16686']
    healthcheck:
      test: [CMD, wget, -qO-, 'http://127.0.0.1:13133/status']
      interval: 5s

volumes:
  nats: {}
  nats-config: {}
  postgres: {}
