# Three nodes, two origins that take over from each other, and nginx in front of those.
name: stripecast

x-stripecast: &stripecast
  build:
    context: ../..
    dockerfile: docs/deploy/Dockerfile
  restart: unless-stopped
  # A writer takes up to 11 s to hand over, and requests then have 30 s to finish.
  stop_grace_period: 60s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits:
    nofile: 524288

x-node: &node
  <<: *stripecast
  command: [node, --listen, "0.0.0.0:9000"]
  environment:
    STRIPECAST_TOKEN: ${STRIPECAST_NODE_TOKEN:?put it in the file .env}

x-origin: &origin
  <<: *stripecast
  environment:
    STRIPECAST_TOKEN: ${STRIPECAST_TOKEN:?put it in the file .env}
    STRIPECAST_NODE_TOKEN: ${STRIPECAST_NODE_TOKEN:?put it in the file .env}
    STRIPECAST_PUBLIC_URL: ${STRIPECAST_PUBLIC_URL:-http://127.0.0.1:8080}
    STRIPECAST_BACKEND: http://node-1:9000,http://node-2:9000,http://node-3:9000
    STRIPECAST_K: "2"
    STRIPECAST_R: "1"
  healthcheck:
    test: [CMD, curl, --fail, --silent, --noproxy, "*", "http://localhost:8080/readyz"]
    interval: 5s
    start_period: 60s

services:
  node-1:
    <<: *node
    volumes: ["node-1:/data"]
  node-2:
    <<: *node
    volumes: ["node-2:/data"]
  node-3:
    <<: *node
    volumes: ["node-3:/data"]

  # The origins have fixed addresses, because nginx looks up a name only when it starts.
  origin-1:
    <<: *origin
    command: [serve, --standby, --advertise, "http://origin-1:8080"]
    depends_on: [node-1, node-2, node-3]
    networks:
      default:
        ipv4_address: 172.30.80.11
  origin-2:
    <<: *origin
    command: [serve, --standby, --advertise, "http://origin-2:8080"]
    # One origin alone must make a new store.
    depends_on:
      origin-1:
        condition: service_healthy
    networks:
      default:
        ipv4_address: 172.30.80.12

  front:
    image: nginx:stable
    restart: unless-stopped
    ports: ["127.0.0.1:8080:80"]
    volumes: ["./nginx.conf:/etc/nginx/conf.d/default.conf:ro"]

volumes:
  node-1:
  node-2:
  node-3:

networks:
  default:
    ipam:
      config:
        - subnet: 172.30.80.0/24
          gateway: 172.30.80.1
          ip_range: 172.30.80.128/25
