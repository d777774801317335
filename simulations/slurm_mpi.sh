#!/bin/bash
# One worker on each MPI rank; the output's folder must be shared. It has not been run under SLURM.
#   sbatch simulations/slurm_mpi.sh models/heisenberg_ring.yml simulations/scan.yml
#SBATCH --time=04:00:00
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Without "B:", SLURM sends the signal to the ranks themselves.
srun --kill-on-bad-exit=1 python -m tenpy_lanczos "$@"
status=$?

if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
