# A simulated array and the service: docker compose -f docker/compose.yaml up --build
# Then open http://127.0.0.1:8000

x-stratapam: &stratapam
  build:
    context: ..
    dockerfile: docker/Dockerfile
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  array:
    <<: *stratapam
    command: [demo, --scene, ultrasound, --send, "tcp://0.0.0.0:5555"]
    healthcheck:
      disable: true

  service:
    <<: *stratapam
    # For your own array, delete the entrypoint and the command, and mount the folder that holds
    # stratapam.toml as /config.
    entrypoint: [sh, -ec]
    command:
      - |
        stratapam demo --scene ultrasound --send tcp://array:5555 --write-config /tmp/demo >&2
        exec stratapam serve /tmp/demo/ultrasound.toml
    depends_on: [array]
    environment:
      # Tokens are waived only because the port is published on loopback. Before widening it,
      # set STRATAPAM_HTTP__READ_TOKEN and STRATAPAM_HTTP__WRITE_TOKEN instead.
      STRATAPAM_HTTP__ALLOW_ANONYMOUS: "true"
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["history:/data"]

volumes:
  history:
