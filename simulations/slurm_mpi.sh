#!/bin/bash
# Run one worker per MPI rank, in a job that requeues itself until the run is finished. See docs/cluster.md.
#   sbatch simulations/slurm_mpi.sh models/heisenberg_ring.yml simulations/scan.yml
# If the ranks do not see one another, add --mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH) to srun below.
# In a job array, %a in an argument stands for the task's index.
#SBATCH --time=04:00:00
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

job=$SLURM_JOB_ID
if [ -n "$SLURM_ARRAY_TASK_ID" ]; then
    # The job ID of an array's last task also names the whole array, so name this task explicitly.
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
fi
status_file=$PWD/slurm-$job.status
rm -f "$status_file"
terminated=

# SLURM signals the ranks themselves. This script only has to outlive them.
trap 'terminated=1' TERM
srun --kill-on-bad-exit=1 --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    python -m tenpy_lanczos "$@" --status-file "$status_file"
status=$?

# Only a run that was stopped after some progress is worth another job.
outcome=$(cat "$status_file" 2>/dev/null)
rm -f "$status_file"
case $outcome in
finished) exit 0 ;;
bad_input) exit 2 ;;
failed) exit 1 ;;
stopped) ;;
stalled)
    echo "This job made no progress, so it does not requeue itself. Give it more time." >&2
    exit 75
    ;;
*)
    echo "The run was killed, or did not start. See the messages above." >&2
    exit $((status ? status : 1))
    ;;
esac

# Print one field of what scontrol has shown about this job.
field() {
    grep -o " $1=[^ ]*" <<<"$shown" | head -n 1 | cut -d= -f2
}

# scancel, the time limit and a preemption all send SIGTERM. Only SLURM knows which it was.
may_continue() {
    shown=$(SLURM_TIME_FORMAT=%s scontrol --oneliner show job "$job")
    case $(field JobState) in
    RUNNING) return 0 ;;
    "") [ -z "$terminated" ]; return ;;
    esac
    [ "$(field Reason)" = TimeLimit ] && return 0

    # A preempted job ends at its PreemptTime, unless scancel ended it during the grace time.
    # A job that SLURM requeues by itself has no PreemptTime.
    preempted=$(field PreemptTime)
    [[ $preempted =~ ^[0-9]+$ && $preempted == "$(field EndTime)" ]]
}

if may_continue; then
    scontrol requeue "$job"
fi
exit 75
