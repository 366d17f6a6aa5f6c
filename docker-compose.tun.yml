# IP over the emulated uplink, in real time, until Ctrl-C:
#   docker-compose -f docker-compose.yml -f docker-compose.tun.yml up
#   docker-compose exec su ping 10.77.0.1
#
# Making a TUN device takes NET_ADMIN, which Docker gives only to root. It reaches no further
# than each container's own network.

x-tunnel: &tunnel
  build:
    args:
      TOOLS: iputils-ping iperf3
  user: root
  devices: [/dev/net/tun]

services:
  basestation:
    <<: *tunnel
    image: underlay-tunnel-basestation
    cap_add: [NET_ADMIN]
    command: start-basestation --keep-net-admin
    environment:
      SCENARIO: ${SCENARIO:-tunnel}
      UNDERLAY_REALTIME: "true"

  su:
    <<: *tunnel
    image: underlay-tunnel-su
    cap_add: [NET_ADMIN, NET_RAW]
    deploy:
      replicas: 1
