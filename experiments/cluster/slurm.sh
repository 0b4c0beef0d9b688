#!/usr/bin/env bash
#SBATCH --job-name=bglp
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --gpus-per-node=2
#SBATCH --mem=32G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
#
# Starts Ray on the job's nodes and runs bglp there. From an activated environment:
#
#   sbatch experiments/cluster/slurm.sh +experiment=glu_ensemble budget=paper \
#       output_dir=outputs/night cluster.gpus_per_trial=0.25
#
# With output_dir set, a job that is requeued or submitted again resumes. It then also requeues
# itself, two minutes before its time is up.
set -euo pipefail

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head=$(python -c 'import socket, sys; print(socket.gethostbyname(sys.argv[1]))' "${nodes[0]}")

# Jobs can share a node, and Ray's default ports are the same for all. So each job takes one of 55
# blocks, by its id, from below the ports that the system hands out.
block=400
port=$((10000 + SLURM_JOB_ID % 55 * block))
ports=(
    --node-manager-port=$((port + 1)) --object-manager-port=$((port + 2))
    --runtime-env-agent-port=$((port + 3)) --dashboard-agent-grpc-port=$((port + 4))
    --dashboard-agent-listen-port=$((port + 5)) --metrics-export-port=$((port + 6))
    --ray-client-server-port=$((port + 7))
    --min-worker-port=$((port + 10)) --max-worker-port=$((port + block - 1))
)

export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN

# Without this file in its home, Ray's head asks the cloud metadata addresses where it runs.
head_home=$(mktemp -d)
echo '{}' >"$head_home/ray_bootstrap_config.yaml"
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$head_home"' EXIT

# Ray would count the node's memory, since it reads only the root cgroup's limit.
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * SLURM_CPUS_PER_TASK))}
memory=()
if ((megabytes)); then
    bytes=$((megabytes * 1024 * 1024))
    memory=(--memory=$((bytes * 7 / 10)) --object-store-memory=$((bytes * 3 / 10)))
fi

start_node() {
    # Ray would otherwise count the node's cores, and not those that Slurm granted.
    srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$1" "${@:2}" \
        --block --num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" \
        "${ports[@]}" ${memory[@]+"${memory[@]}"} &
}

await_nodes() {
    timeout 300 python - "$head:$port" "$1" <<'PYTHON' || { echo "Ray did not start" >&2; exit 1; }
import socket, sys, time
import ray

address, wanted = sys.argv[1], int(sys.argv[2])
host, port = address.split(":")
while socket.socket().connect_ex((host, int(port))):
    time.sleep(1)
ray.init(address, logging_level="ERROR")
while sum(node["Alive"] for node in ray.nodes()) < wanted:
    time.sleep(1)
PYTHON
}

start_node "${nodes[0]}" env HOME="$head_home" \
    ray start --head --node-ip-address="$head" --port="$port" --include-dashboard=false
await_nodes 1
for node in "${nodes[@]:1}"; do
    start_node "$node" ray start --address="$head:$port"
done
await_nodes "${#nodes[@]}"

python -m bglp.tune "$@" cluster.address="$head:$port" &
driver=$!
requeue() {
    kill -TERM "$driver"
    wait "$driver" || scontrol requeue "$SLURM_JOB_ID"
    exit
}
if [[ " $*" == *" output_dir="* ]]; then
    trap requeue USR1
else
    trap '' USR1  # a requeued job would start afresh, and so never end
fi
wait "$driver"
