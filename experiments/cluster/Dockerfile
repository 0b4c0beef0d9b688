# The image that rayjob.yaml runs. From the repository's root:
#   docker build --file experiments/cluster/Dockerfile --tag REGISTRY/bglp .
FROM python:3.11

COPY pyproject.toml constraints.txt README.md /src/
COPY bglp /src/bglp
COPY conf /src/conf
# KubeRay submits jobs through Ray's dashboard.
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[postgres,dashboard]"

# GKE mounts the GPU driver here. Elsewhere, NVIDIA's container runtime reads the last variable.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64 \
    PATH=$PATH:/usr/local/nvidia/bin \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility

# Without this file, Ray's head asks the cloud metadata addresses where it runs.
RUN echo '{}' > /root/ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0
