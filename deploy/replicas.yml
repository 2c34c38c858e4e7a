# Two servers on one PostgreSQL, behind a proxy. Set LAINIOTIS_TOKEN and POSTGRES_PASSWORD, and then:
# docker compose -f deploy/replicas.yml up --detach

x-server: &server
  build:
    context: ..
    args: [BASE_IMAGE]
  command: serve --host 0.0.0.0 --nodes 1 --data-dir /data --database postgresql://postgres@database/postgres
  environment:
    LAINIOTIS_TOKEN: ${LAINIOTIS_TOKEN:?choose the service's token}
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose the database's password}
    LAINIOTIS_RETAIN:
  init: true
  restart: unless-stopped
  shm_size: 512mb
  cap_drop: [ALL]
  networks: [inner]
  depends_on: [database]

services:
  database:
    image: ${POSTGRES_IMAGE:-postgres:15}
    environment: [POSTGRES_PASSWORD]
    restart: unless-stopped
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [inner]

  first: *server
  second: *server

  proxy:
    image: ${HAPROXY_IMAGE:-haproxy:lts}
    command: haproxy -db -f /usr/local/etc/haproxy/haproxy.cfg
    init: true
    restart: unless-stopped
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    ports: ["127.0.0.1:${LAINIOTIS_PORT:-8000}:8000"]
    networks: [inner, front]

networks:
  inner:
    internal: true
  front: {}

volumes:
  database: {}
