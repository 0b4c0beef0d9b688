# The image that rayjob.yaml runs. From the repository's root:
#   docker build --file experiments/cluster/Dockerfile --tag REGISTRY/bglp .
FROM python:3.11

COPY pyproject.toml constraints.txt README.md /src/
COPY bglp /src/bglp
COPY conf /src/conf
# KubeRay submits jobs through Ray's dashboard, which ray[default] adds.
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[postgres]" "ray[default]"

# Without this file, Ray's head asks the cloud metadata addresses where it runs.
RUN echo '{}' > /root/ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0
