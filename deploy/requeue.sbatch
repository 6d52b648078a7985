#!/bin/bash
# Runs a solve that may need more than one wall time. Shortly before the limit it saves its iterate, and the
# job goes back in the queue to resume. The arguments are the whole command, which must have --checkpoint:
#
#   sbatch --cpus-per-task 32 deploy/requeue.sbatch bqdask solve plant.smps --checkpoint saved
#
#SBATCH --job-name=bqdask
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# The warning must come early enough for one iteration and one save. It is not TERM, which scancel sends too.
#SBATCH --signal=B:USR1@300

if [[ " $* " != *" --checkpoint"[\ =]* ]]; then
    echo "requeue.sbatch: the command needs --checkpoint DIR, or each run would start from the beginning" >&2
    exit 2
fi

"$@" &
solve=$!
warned=
trap 'warned=yes; kill -TERM "$solve"' USR1

wait "$solve"
status=$?
if [[ $warned ]]; then
    wait "$solve" # the signal cut the first wait short
    status=$?
    if ((status != 0 && status != 2)); then # neither solved in time, nor bad input
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
