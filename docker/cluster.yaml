version: 1
replicas: 1
nodes:
  - { address: 'node-1:6379', zone: a }
  - { address: 'node-2:6379', zone: b }
  - { address: 'node-3:6379', zone: c }
  - { address: 'node-4:6379', zone: a }
  - { address: 'node-5:6379', zone: b }
  - { address: 'node-6:6379', zone: c }
