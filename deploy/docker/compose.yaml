# A cluster on one machine. DATA is the folder with the input, and takes the store; user 1000 must be able to write to it.
#
#   export DATA=$PWD/data COMPOSE_FILE=deploy/docker/compose.yaml
#   docker compose up --detach --build --scale worker=4
#   docker compose run --rm dnrm fit 'speeches/*.parquet' -o run.zarr --scheduler tcp://scheduler:8786
#
# Whoever reaches the scheduler can run code on the workers, so no port is published.
name: dnrm

x-dnrm: &dnrm
  image: dnrm
  pull_policy: never
  init: true
  volumes:
    - ${DATA:?set DATA to the folder with your input}:/data
    - kernels:/home/dnrm/.cache

services:
  scheduler:
    <<: *dnrm
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    command: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    restart: unless-stopped

  worker:
    <<: *dnrm
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    restart: unless-stopped
    scale: 2

  dnrm:
    <<: *dnrm
    entrypoint: [dnrm]
    depends_on: [scheduler]
    profiles: [driver]
    stop_grace_period: 2m  # time for the checkpoint that SIGTERM asks for

volumes:
  kernels:
