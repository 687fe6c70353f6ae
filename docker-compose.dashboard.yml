# The same swarm, slow enough to watch at the address that it prints, which stays up until Ctrl-C:
#
#   docker-compose -f docker-compose.yml -f docker-compose.dashboard.yml up

services:
  coordinator:
    command: [coordinator, --dashboard, --dashboard-host, 0.0.0.0]
    environment:
      # The same port inside and out, so that the printed address is right on the host.
      DEADBEAT_DASHBOARD_PORT: ${DASHBOARD_PORT:-8050}
    ports:
      - 127.0.0.1:${DASHBOARD_PORT:-8050}:${DASHBOARD_PORT:-8050}

  agent:
    environment:
      DEADBEAT_DIM: ${DEADBEAT_DIM:-2}
      DEADBEAT_PACE: ${DEADBEAT_PACE:-3}
