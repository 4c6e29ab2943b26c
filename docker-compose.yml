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
    stop_grace_period: 15s

volumes:
  models:
