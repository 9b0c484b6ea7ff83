# Six Redis nodes, and one run of rct that makes them the cluster of cluster.yaml.
#
#   docker compose -f docker/compose.yaml run --rm rct
#   docker compose -f docker/compose.yaml run --rm rct check
#
# The nodes have no password, so no port is published and the network has no way out.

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
    build: { context: .., dockerfile: docker/Dockerfile }
    command: apply /etc/rct/cluster.yaml --yes
    environment: { RCT_CLUSTER: 'node-1:6379' }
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

# Nodes know each other by IP address, so each keeps its address across restarts.
networks:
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
