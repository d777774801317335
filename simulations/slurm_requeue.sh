#!/bin/bash
# Run local workers in a job that requeues itself until the run is finished. See docs/cluster.md.
#   sbatch simulations/slurm_requeue.sh models/heisenberg_ring.yml simulations/k_pi.yml
# In a job array, %a in an argument stands for the task's index.
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=4
#SBATCH --mem=8G
#SBATCH --signal=B:USR1@300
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

python -m tenpy_lanczos "$@" -o run_params.workers "${SLURM_CPUS_PER_TASK:-1}" \
    --no-mpi --status-file "$status_file" &
run=$!
trap 'signalled=1; kill -USR1 "$run" 2>/dev/null' USR1
trap 'signalled=1; terminated=1; kill -TERM "$run" 2>/dev/null' TERM

# A signal ends the wait before the run has ended, so wait again.
signalled=1
while [ "$signalled" ]; do
    signalled=
    wait "$run"
    status=$?
done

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
