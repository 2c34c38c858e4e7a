# docker compose up --scale node=3
# docker compose exec central cat /secrets/api-token

x-lainiotis: &lainiotis
  build:
    context: .
    args: [BASE_IMAGE]
  init: true
  restart: unless-stopped
  shm_size: 512mb  # Ray passes large bodies through shared memory
  cap_drop: [ALL]
  networks: [cluster]
  volumes: ["secrets:/secrets:ro"]

services:
  central:
    <<: *lainiotis
    command: >-
      serve --host 0.0.0.0 --nodes 0 --data-dir /data --token-file /secrets/api-token
      --accept-nodes ray-head:6379 --ray-token-file /secrets/ray-token
    environment: [LAINIOTIS_TOKEN, RAY_AUTH_TOKEN, LAINIOTIS_RETAIN, LAINIOTIS_MAX_BODY, LAINIOTIS_LOG_FORMAT]
    ports: ["127.0.0.1:${LAINIOTIS_PORT:-8000}:8000"]
    volumes: ["store:/data", "secrets:/secrets"]
    networks:
      cluster:
        aliases: [ray-head]
      front: {}

  node:
    <<: *lainiotis
    command: node --join ray-head:6379 --ray-token-file /secrets/ray-token --host 0.0.0.0 --port 8000
    depends_on: [central]
    deploy:
      replicas: 2

  simulator:  # docker compose --profile simulator up
    <<: *lainiotis
    profiles: [simulator]
    # An hour of the geophone case, which takes about 1 GB of the store.
    command: >-
      simulate seismic --url http://central:8000 --token-file /secrets/api-token --realtime --late 2 --steps 1800000
    restart: on-failure
    healthcheck:
      disable: true
    depends_on:
      central:
        condition: service_started
      node:
        condition: service_healthy

  mqtt:  # docker compose --profile mqtt up, with the first three variables set
    <<: *lainiotis
    profiles: [mqtt]
    command: mqtt --url http://central:8000 --token-file /secrets/api-token
    environment:
      [LAINIOTIS_BROKER, LAINIOTIS_TOPIC, LAINIOTIS_SYSTEM, LAINIOTIS_PUBLISH, LAINIOTIS_USERNAME, LAINIOTIS_PASSWORD]
    networks: [front]
    healthcheck:
      disable: true
    depends_on: [central]

networks:
  cluster:
    internal: true  # no route to the outside
  # Docker publishes a port only from a network that is not internal. Whatever joins this one can reach the central's
  # Ray ports, and needs Ray's token to use them.
  front: {}

volumes:
  store: {}
  secrets: {}
