# A coordinator and identical agents, which find each other and number themselves.
#
#   docker-compose up                     27 agents
#   docker-compose up --scale agent=40    any number; AGENTS=40 does the same
#   AGENTS=9 DEADBEAT_POSITIONS=start.csv DEADBEAT_GRAPH=links.csv docker-compose up
#   PROGRAM_FOLDER=examples DEADBEAT_PROGRAM=gradient_tracking.py:main docker-compose up
#
# The record is left in ./records. See docs/running.md.

x-container: &container
  image: ${DEADBEAT_IMAGE:-deadbeat:local}
  entrypoint: [python, /opt/deadbeat/start.py]
  init: true # so that SIGTERM counts even while Python is starting
  dns_search: . # or `agent`, while none is up, could name a machine in the host's own domain
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Root only until start.py has become the owner of this file: to write a record that is the
# user's, or to read the user's files.
x-as-user: &as-user
  user: "0:0"
  cap_add: [CHOWN, KILL, SETGID, SETUID] # KILL lets init pass signals to that user

x-network: &network
  DEADBEAT_KEY_FILE: /key/swarm.key
  DEADBEAT_PORT: 7000
  DEADBEAT_PEER: agent:7000 # for engines whose networks drop multicast
  DEADBEAT_TIMEOUT: ${DEADBEAT_TIMEOUT:-300}

# Passed on if they are set. `python tests/support/compose_options.py` rewrites these lists.
# Begin generated
x-agent-options: &agent-options {
  DEADBEAT_DEGREE, DEADBEAT_DIM, DEADBEAT_GENERATORS, DEADBEAT_GROUP, DEADBEAT_JSON,
  DEADBEAT_MAX_BYTES, DEADBEAT_MAX_DEGREE, DEADBEAT_MAX_MESSAGES, DEADBEAT_MAX_ROUNDS,
  DEADBEAT_MAX_TRAFFIC, DEADBEAT_MIN_AGENTS, DEADBEAT_PACE, DEADBEAT_PARAM, DEADBEAT_PATIENCE,
  DEADBEAT_POSITION, DEADBEAT_PROGRAM, DEADBEAT_RADIUS, DEADBEAT_SEED, DEADBEAT_SETTLE,
  DEADBEAT_STRATEGY, DEADBEAT_SWARM, DEADBEAT_TOLERANCE, DEADBEAT_VECTORIZED, DEADBEAT_WEIGHTS }
x-coordinator-options: &coordinator-options {
  DEADBEAT_BUDGET, DEADBEAT_FORCE, DEADBEAT_JSON, DEADBEAT_OUT, DEADBEAT_SWARM }
x-counter-options: &counter-options {
  DEADBEAT_AGENTS, DEADBEAT_BASE, DEADBEAT_COLUMNS, DEADBEAT_DECIMAL, DEADBEAT_DELIMITER,
  DEADBEAT_ENCODING, DEADBEAT_GRAPH, DEADBEAT_HEADER, DEADBEAT_LAYOUT, DEADBEAT_MATRIX,
  DEADBEAT_ORIENT, DEADBEAT_POSITIONS, DEADBEAT_SHEET, DEADBEAT_VARIABLE }
x-files: &files
  positions: { file: "${DEADBEAT_POSITIONS:-./docker-compose.yml}" }
  base: { file: "${DEADBEAT_BASE:-./docker-compose.yml}" }
  matrix: { file: "${DEADBEAT_MATRIX:-./docker-compose.yml}" }
  graph: { file: "${DEADBEAT_GRAPH:-./docker-compose.yml}" }
x-file-names: &file-names [positions, base, matrix, graph]
# End generated

services:
  coordinator:
    <<: [*container, *as-user]
    build: .
    pull_policy: build
    command: [coordinator]
    environment:
      <<: [*network, *coordinator-options]
    volumes:
      - key:/key
      # Without the label z, SELinux denies a container the host's files. Other hosts ignore it.
      - ./records:/records:z
      - ./docker-compose.yml:/docker-compose.yml:ro,z

  agent:
    <<: *container
    pull_policy: never
    command: [agent]
    depends_on: [coordinator]
    deploy:
      replicas: ${AGENTS:-27}
    environment:
      <<: [*network, *agent-options]
      DEADBEAT_PATIENCE: &patience ${DEADBEAT_PATIENCE:-20} # those that are starting starve the rest
      PROGRAM_FOLDER: # so that Compose makes new containers when it changes
    volumes:
      - key:/key
    secrets:
      - { source: program, target: /program }

  # A container is not told of --scale. This one starts after the last agent, and counts them.
  # It also reads the files that options name, and gives each agent its row.
  counter:
    <<: [*container, *as-user]
    pull_policy: never
    command: [count]
    depends_on: [agent]
    environment:
      <<: [*network, *agent-options, *counter-options]
      DEADBEAT_PATIENCE: *patience
    volumes:
      - key:/key
      - ./docker-compose.yml:/docker-compose.yml:ro,z
    secrets: *file-names

secrets:
  # Mounted read-only. Under `volumes`, a bare name such as `examples` would not mean a folder.
  # The default only fills the place, since a mount cannot be left out.
  <<: *files
  program: { file: "${PROGRAM_FOLDER:-./docker-compose.yml}" }

volumes:
  # In memory: the first container makes a key, and it is gone when the last one stops.
  # The counter leaves the agents' arguments here too.
  key:
    driver_opts:
      type: tmpfs
      device: tmpfs
      o: uid=10001,gid=10001,mode=0770
