#!/bin/bash
#SBATCH --job-name=train
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --requeue
#SBATCH --open-mode=append
#
# train.sbatch for a job that resumes from its checkpoint. After a hang of ten minutes, or a death that is
# blamed on hardware, it goes back into the queue, at most MAX_REQUEUES times and without the hosts that were blamed.
#
#   meshadmin keygen > ~/mesh.secret    # once, in a home that the nodes share
#   sbatch requeue.sbatch --nproc-per-node 8 train.py
#
# Submit it from a folder that the nodes share: each attempt's last diagnosis is left there.
set -eu
attempt=${SLURM_RESTART_COUNT:-0}
export FAULT_FILE=$PWD/fault-$SLURM_JOB_ID-$attempt.json
first=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)

# Ports of the job's own, so that it also works on nodes that it shares. RPC takes port + 1.
port=$((20000 + SLURM_JOB_ID % 3000 * 4))

# Hosts go by Slurm's names, so that a blamed one can be excluded. --kill-on-bad-exit would
# turn the other nodes' 75 into 137; --wait ends them if they do not follow by themselves.
status=0
srun --wait 60 sh -c 'exec meshadmin run --name "$SLURMD_NODENAME" "$@"' sh \
    --on-hang stop --on-fault 'cat > "$FAULT_FILE"' \
    --secret-file ~/mesh.secret --bind "0.0.0.0:$port" --join "$first:$port" --http "127.0.0.1:$((port + 2))" -- \
    torchrun --nnodes "$SLURM_JOB_NUM_NODES" --rdzv-backend c10d --rdzv-endpoint "$first:$((port + 3))" --rdzv-id "$SLURM_JOB_ID" "$@" ||
    status=$?

blamed=
if [ "$status" != 0 ] && [ -s "$FAULT_FILE" ]; then
    # A device or a host has no pid. An actor, which can be "failed" too, has.
    blamed=$(python3 -c '
import json, sys
print(",".join({r["host"] for r in json.load(sys.stdin)["root_causes"]
    if r["state"] == "device_hung" or r["state"] in ("failed", "link_down", "unreachable") and "pid" not in r}))' <"$FAULT_FILE") || true
fi
if [ "$status" != 75 ] && [ -z "$blamed" ]; then
    exit "$status"
elif [ "$attempt" -ge "${MAX_REQUEUES:-3}" ]; then
    echo "not requeued, after $attempt tries more" >&2
    exit "$status"
fi

echo "requeued${blamed:+, without $blamed}" >&2
if [ -z "$blamed" ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
# Only a pending job takes a new list of nodes. By then Slurm is ending this script.
excluded=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %x)
trap '' TERM
scontrol requeuehold "$SLURM_JOB_ID"
scontrol update JobId="$SLURM_JOB_ID" ExcNodeList="${excluded:+$excluded,}$blamed" || true
scontrol release "$SLURM_JOB_ID"
