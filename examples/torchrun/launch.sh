#!/bin/sh
# torchrun on several hosts. Run the same line on each, with the name of the first:
#
#   launch.sh node-a --nnodes 4 --nproc-per-node 8 train.py
#
# Every host needs the same ~/mesh.secret, from: meshadmin keygen > ~/mesh.secret
# Then, on any of them: meshadmin diagnose --secret-file ~/mesh.secret
set -eu
first=${1:?give the name of the first host, and then the arguments of torchrun}
shift

exec meshadmin run --secret-file ~/mesh.secret --bind 0.0.0.0 --join "$first" -- \
    torchrun --rdzv-backend c10d --rdzv-endpoint "$first" "$@"
