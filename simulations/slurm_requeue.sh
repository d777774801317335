#!/bin/bash
# A job that requeues itself until the run is finished. It has not been run under SLURM.
#   sbatch simulations/slurm_requeue.sh models/heisenberg_ring.yml simulations/k_pi.yml
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=4
#SBATCH --mem=8G
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

python -m tenpy_lanczos "$@" -o run_params.workers "${SLURM_CPUS_PER_TASK:-1}" &
job=$!
trap 'signalled=1; kill -USR1 "$job"' USR1

# A signal ends the wait before the job has ended, so wait again.
signalled=1
while [ "$signalled" ]; do
    signalled=
    wait "$job"
    status=$?
done

if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
