#!/bin/sh
# The driver and scheduler as a job, which submits the workers' jobs:
#
#   sbatch deploy/slurm/driver.sbatch --jobs 8 --cores 16 -- fit 'speeches/*.parquet' -o run.zarr
#   sbatch deploy/slurm/driver.sbatch --jobs 4 --cores 16 -- resume run.zarr
#
# Five minutes before the time is up, SIGTERM makes it save a checkpoint and stop.
#SBATCH --job-name=dnrm
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@300
#SBATCH --output=dnrm-%j.log
exec python "${DNRM_SLURM_RUN:-deploy/slurm/run.py}" "$@"
