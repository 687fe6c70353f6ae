# A coordinator and identical agents, which find each other and number themselves.
#
#   docker-compose up                     27 agents
#   docker-compose up --scale agent=40    any number; AGENTS=40 does the same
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

x-network: &network
  DEADBEAT_KEY_FILE: /key/swarm.key
  DEADBEAT_PORT: 7000
  DEADBEAT_PEER: agent:7000 # for engines whose networks drop multicast
  DEADBEAT_TIMEOUT: ${DEADBEAT_TIMEOUT:-300}

services:
  coordinator:
    <<: *container
    build: .
    pull_policy: build
    command: [coordinator]
    # Root only until start.py has become the owner of this file, to whom the record then belongs.
    user: "0:0"
    cap_add: [CHOWN, KILL, SETGID, SETUID] # KILL lets init pass signals to that user
    environment:
      <<: *network
      RUN_AS_OWNER_OF: /docker-compose.yml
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
      <<: *network
      DEADBEAT_PATIENCE: ${DEADBEAT_PATIENCE:-20} # those that are starting starve the rest
      # These are passed on if they are set.
      DEADBEAT_DEGREE:
      DEADBEAT_DIM:
      DEADBEAT_MAX_MESSAGES:
      DEADBEAT_MAX_ROUNDS:
      DEADBEAT_PACE:
      DEADBEAT_PROGRAM:
      DEADBEAT_SETTLE:
      DEADBEAT_STRATEGY:
      PROGRAM_FOLDER: # so that Compose makes new containers when it changes
    volumes:
      - key:/key
    secrets:
      - { source: program, target: /program }

  # A container is not told of --scale. This one starts after the last agent, and counts them.
  counter:
    <<: *container
    pull_policy: never
    command: [count]
    depends_on: [agent]
    environment: *network
    volumes:
      - key:/key

secrets:
  # Mounted read-only. Under `volumes`, a bare name such as `examples` would not mean a folder.
  # The default only fills the place, since a mount cannot be left out.
  program:
    file: ${PROGRAM_FOLDER:-./docker-compose.yml}

volumes:
  # In memory: the first container makes a key, and it is gone when the last one stops.
  key:
    driver_opts:
      type: tmpfs
      device: tmpfs
      o: size=1m,uid=10001,gid=10001,mode=0770
