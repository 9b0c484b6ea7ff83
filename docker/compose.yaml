# Six Redis nodes, one run of rct that makes them the cluster of cluster.yaml, and rct's proxy.
#
#   docker compose -f docker/compose.yaml up --detach proxy
#   docker compose -f docker/compose.yaml run --rm rct check
#
# The nodes have no password. So they publish no port, and the proxy only one on 127.0.0.1.

x-rct: &rct
  build: { context: .., dockerfile: docker/Dockerfile }
  environment: { RCT_CLUSTER: 'node-1:6379,node-2:6379,node-3:6379' }

x-node: &node
  image: redis:8-alpine
  command: redis-server --cluster-enabled yes --appendonly yes --protected-mode no
  healthcheck:
    test: ['CMD-SHELL', 'redis-cli ping | grep -q PONG']
    interval: 1s
    timeout: 3s
    retries: 60

services:
  node-1:
    <<: *node
    volumes: ['node-1:/data']
    networks: { cluster: { ipv4_address: 172.30.77.101 } }
  node-2:
    <<: *node
    volumes: ['node-2:/data']
    networks: { cluster: { ipv4_address: 172.30.77.102 } }
  node-3:
    <<: *node
    volumes: ['node-3:/data']
    networks: { cluster: { ipv4_address: 172.30.77.103 } }
  node-4:
    <<: *node
    volumes: ['node-4:/data']
    networks: { cluster: { ipv4_address: 172.30.77.104 } }
  node-5:
    <<: *node
    volumes: ['node-5:/data']
    networks: { cluster: { ipv4_address: 172.30.77.105 } }
  node-6:
    <<: *node
    volumes: ['node-6:/data']
    networks: { cluster: { ipv4_address: 172.30.77.106 } }

  rct:
    <<: *rct
    command: apply /etc/rct/cluster.yaml --yes
    volumes: ['./cluster.yaml:/etc/rct/cluster.yaml:ro']
    networks: [cluster]
    restart: 'no'
    depends_on:
      node-1: { condition: service_healthy }
      node-2: { condition: service_healthy }
      node-3: { condition: service_healthy }
      node-4: { condition: service_healthy }
      node-5: { condition: service_healthy }
      node-6: { condition: service_healthy }

  proxy:
    <<: *rct
    command: proxy --listen 0.0.0.0:6379 --metrics 127.0.0.1:9121 --allow-anonymous
    ports: ['127.0.0.1:6379:6379']
    networks: [cluster, clients]
    restart: unless-stopped
    # The proxy takes up to 10 seconds to answer the requests that it has accepted.
    stop_grace_period: 15s
    healthcheck:
      # The image has bash, but no curl.
      test:
        - CMD
        - bash
        - -c
        - exec 3<>/dev/tcp/127.0.0.1/9121 && printf 'GET /ready HTTP/1.0\r\n\r\n' >&3 && grep -q
          '^HTTP/1.. 200 ' <&3
      interval: 5s
      timeout: 3s
    depends_on:
      rct: { condition: service_completed_successfully }

# Nodes know each other by IP address, so each keeps its address across restarts.
networks:
  # Docker publishes no port of a container that is only on internal networks.
  clients:
  cluster:
    internal: true
    ipam:
      config: [{ subnet: 172.30.77.0/24 }]

volumes:
  node-1:
  node-2:
  node-3:
  node-4:
  node-5:
  node-6:
