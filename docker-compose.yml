# export PWAGP_WRITE_KEYS=$(openssl rand -hex 16)
# docker compose up --build
#
# The port is published on this machine's loopback only. See docs/operations.md to go further.

x-pwagp: &pwagp
  build: .
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 50m, max-file: "4"}

x-dask: &dask
  <<: *pwagp
  profiles: [cluster]
  networks: [cluster]
  healthcheck: {disable: true}

services:
  pwagp:
    <<: *pwagp
    ports: ["127.0.0.1:8000:8000"]
    environment:
      PWAGP_WRITE_KEYS: ${PWAGP_WRITE_KEYS:?set it to a secret, such as from openssl rand -hex 16}
      PWAGP_READ_KEYS: ${PWAGP_READ_KEYS:-}
      PWAGP_DEMO: ${PWAGP_DEMO:-}
      PWAGP_SCHEDULER: ${PWAGP_SCHEDULER:-}
    volumes: ["models:/data"]
    networks: [default, cluster]
    stop_grace_period: 15s

  # PWAGP_SCHEDULER=tcp://scheduler:8786 docker compose --profile cluster up --build
  # Whoever reaches a Dask port can run code, so these two publish none.
  scheduler:
    <<: *dask
    command: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]

  worker:
    <<: *dask
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    deploy: {replicas: 2}

networks:
  cluster: {internal: true}

volumes:
  models:
