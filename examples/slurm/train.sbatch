#!/bin/bash
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#
# The same line on every node. Add your partition and GPUs, and give it the arguments of torchrun:
#
#   meshadmin keygen > ~/mesh.secret    # once, in a home that the nodes share
#   sbatch train.sbatch --nproc-per-node 8 train.py
#
# If the job fails, its output ends with the diagnosis.
set -eu
first=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)

# Ports of the job's own, so that it also works on nodes that it shares. RPC takes port + 1.
port=$((20000 + SLURM_JOB_ID % 3000 * 4))
gateway=127.0.0.1:$((port + 2))
rendezvous=$first:$((port + 3))

echo "If it hangs: srun --jobid $SLURM_JOB_ID --overlap -N1 -n1 meshadmin diagnose --secret-file ~/mesh.secret --addr $gateway"

srun --kill-on-bad-exit \
    meshadmin run --secret-file ~/mesh.secret --bind "0.0.0.0:$port" --join "$first:$port" --http "$gateway" -- \
    torchrun --nnodes "$SLURM_JOB_NUM_NODES" --rdzv-backend c10d --rdzv-endpoint "$rendezvous" --rdzv-id "$SLURM_JOB_ID" "$@"
