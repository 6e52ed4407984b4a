#!/bin/sh
# torchrun restarts a job that dies, but waits for ever for one that hangs. With each rank under its own
# `meshadmin run`, a hang of ten minutes becomes an exit, and so a restart. Run the same line on each host:
#
#   restart.sh node-a --nnodes 4 --nproc-per-node 8 --max-restarts 3 -- train.py
#
# Every host needs the same ~/mesh.secret, from: meshadmin keygen > ~/mesh.secret
set -eu
first=${1:?give the name of the first host, the options of torchrun, two dashes, and the script}
shift

# The two dashes make way for the command that torchrun starts for each rank.
for argument; do
    shift
    if [ "$argument" = -- ] && [ -z "${script_follows:-}" ]; then
        script_follows=yes
        set -- "$@" --no-python meshadmin run --on-hang stop -- python3 -u
    else
        set -- "$@" "$argument"
    fi
done
: "${script_follows:?put two dashes before the script}"

export MESH_ADMIN_SECRET_FILE=~/mesh.secret MESH_ADMIN_BIND=0.0.0.0 MESH_ADMIN_JOIN="$first"
# In a store that outlasts an attempt, gloo finds the addresses of the ranks before.
export TORCH_DISABLE_SHARE_RDZV_TCP_STORE=1
exec torchrun --rdzv-backend c10d --rdzv-endpoint "$first" "$@"
